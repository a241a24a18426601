#include "edge/config/validate.h"

#include <sched.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/config/routes.h"
#include "edge/config/sections.h"

/* Port 0 asks for any free port, and so clashes with nothing. */
static bool addresses_clash(const struct address *a, const struct address *b)
{
    bool is_same = address_equals(a, b);

    if (a->any.sa_family != b->any.sa_family || a->any.sa_family == AF_UNIX)
        return is_same;
    return address_port(a) && address_port(a) == address_port(b) &&
           (is_same || address_is_wildcard(a) || address_is_wildcard(b));
}

/* Puts the place of the last line that gives one of two top-level settings before the message. */
static int locate(const struct settings *settings, const char *file, const char *name,
                  const char *other_name, int rc)
{
    const struct assignment *assignment = NULL;
    unsigned long long line = 0;

    STAILQ_FOREACH(assignment, &settings->sites[0]->section->assignments, link)
    {
        if (assignment->setting->name == name || assignment->setting->name == other_name)
            line = MAX(line, assignment->line);
    }
    return line ? fail(rc, "%s:%llu: %s", file, line, error_message()) : rc;
}

static int check_listeners(const struct settings *settings, const char *file)
{
    const struct address *address = NULL;
    const char *name = NULL;
    const char *other_name = NULL;

    for (size_t i = 0; (address = settings_listener_at(settings, i, &name)); i++) {
        for (size_t j = 0; j < i; j++) {
            const struct address *other = settings_listener_at(settings, j, &other_name);

            if (addresses_clash(address, other))
                return locate(settings, file, name, other_name,
                              fail(-EINVAL, "a port is used twice: by %s=%s and by %s=%s",
                                   other_name, address_format(other).text, name,
                                   address_format(address).text));
        }
    }
    return 0;
}

static int check_services(const struct settings *settings)
{
    bool has_origin = false;
    bool has_certificate = settings_have_certificate(settings);

    for (size_t i = 0; i < settings->site_count; i++) {
        const struct site *site = settings->sites[i];

        has_origin |= site_has_origin(site);
        if (site->tls_key && !site->tls_certificate)
            return fail(-EINVAL, "tls_key=%s has no tls_certificate beside it", site->tls_key);
    }

    if (settings_serve_http(settings) && !has_origin)
        return fail(-EINVAL, "listen needs an origin, as in --origin http://127.0.0.1:9000");
    if (has_origin && !settings_serve_http(settings))
        return fail(-EINVAL, "origin needs a listener, as in --listen 127.0.0.1:8080");
    if (!has_origin && !settings_serve_memcached(settings))
        return fail(-EINVAL, "nothing to serve: give --listen and --origin, or --memcached");
    if (settings->log_format == LOG_JSON && !settings->access_log)
        return fail(-EINVAL, "log_format needs an access_log; - is standard output");
    if (settings->proxy_protocol && !settings_serve_http(settings))
        return fail(-EINVAL, "proxy_protocol is for listen and listen_tls, and neither is given");
    if (settings->listen_tls.count && !has_certificate)
        return fail(-EINVAL, "listen_tls needs a tls_certificate");
    if (settings->memcached_tls.count && !has_certificate)
        return fail(-EINVAL, "memcached_tls needs a tls_certificate");
    if (has_certificate && !settings->listen_tls.count && !settings->memcached_tls.count)
        return fail(-EINVAL, "tls_certificate is for listen_tls, and none is given");
    return 0;
}

static uint64_t usable_processors(void)
{
    cpu_set_t set;

    return sched_getaffinity(0, sizeof set, &set) == 0 ? (uint64_t)CPU_COUNT(&set) : 1;
}

static bool has_distinct_origins(const struct settings *settings)
{
    const char *first = NULL;

    for (size_t i = 0; i < settings->site_count; i++) {
        const char *origin = settings->sites[i]->origin;

        if (first && origin && strcmp(first, origin) != 0)
            return true;
        first = first ? first : origin;
    }
    return false;
}

int settings_finish(struct settings *settings, const char *file)
{
    if (!settings->threads)
        settings->threads = MIN(usable_processors(), MAX_THREADS);

    int rc = routes_build(settings, file);
    settings->has_distinct_origins = has_distinct_origins(settings);
    if (rc == 0)
        rc = check_services(settings);
    return rc < 0 ? rc : check_listeners(settings, file);
}
