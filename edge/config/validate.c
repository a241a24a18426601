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
        if (strcmp(assignment->setting->name, name) == 0 ||
            strcmp(assignment->setting->name, other_name) == 0)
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

/* ---- The cluster. Each check sets `*name` to the setting that is at fault. ---- */

static int check_no_cluster_settings(const struct settings *settings, const char **name)
{
    const struct assignment *assignment = NULL;

    STAILQ_FOREACH(assignment, &settings->sites[0]->section->assignments, link)
    {
        *name = assignment->setting->name;
        if (*assignment->value &&
            (strstr(*name, "cluster_") == *name || strstr(*name, "etcd_") == *name))
            return fail(-EINVAL, "%s is for a cluster, and cluster names no etcd to join", *name);
    }
    return 0;
}

static int check_peers(const struct settings *settings, const char **name)
{
    const struct address *address = &settings->cluster_listen.list[0];

    /* A request to a peer is given up after five seconds in any case. */
    *name = "cluster_timeout";
    if (settings->cluster_timeout > 2000)
        return fail(-EINVAL, "cluster_timeout may be at most 2s");

    *name = settings->cluster_listen.count ? "cluster_listen" : "cluster";
    if (!settings->cluster_listen.count)
        return fail(-EINVAL, "cluster needs the address at which peers reach this node, as in "
                             "--cluster-listen 10.0.0.1:7000");
    if (settings->cluster_listen.count > 1)
        return fail(-EINVAL, "cluster_listen is the node's id, so it takes one address");

    /* The id leaves out the zone that a link-local address needs. */
    if (address_is_unix(address) || address_is_wildcard(address) ||
        (address->any.sa_family == AF_INET6 && IN6_IS_ADDR_LINKLOCAL(&address->v6.sin6_addr)))
        return fail(-EINVAL,
                    "cluster_listen=%s: peers connect to this very address, so it cannot be a "
                    "wildcard, link-local or a Unix socket (write it as 10.0.0.1:7000)",
                    address_format(address).text);
    if (!settings->cluster_ca && !settings->cluster_certificate && !address_is_loopback(address))
        return fail(-EINVAL,
                    "cluster_listen=%s needs cluster_ca and cluster_certificate: peers use plain "
                    "text only on loopback",
                    address_format(address).text);
    return 0;
}

static int check_peer_files(const struct settings *settings, const char **name)
{
    if (!settings->cluster_certificate && (settings->cluster_ca || settings->cluster_key)) {
        *name = settings->cluster_ca ? "cluster_ca" : "cluster_key";
        return fail(-EINVAL, "%s has no cluster_certificate beside it", *name);
    }

    *name = "cluster_certificate";
    if (settings->cluster_certificate && !settings->cluster_ca)
        return fail(-EINVAL, "cluster_certificate needs a cluster_ca to verify peers with");
    return 0;
}

static int check_etcd(const struct settings *settings, const char **name)
{
    size_t count = 1;

    *name = "cluster";
    for (const char *comma = settings->cluster; (comma = strchr(comma, ',')); comma++)
        count++;
    if (count > MAX_ETCD_URLS)
        return fail(-EINVAL, "cluster has more than %d URLs", MAX_ETCD_URLS);

    *name = "etcd_key";
    if (settings->etcd_key && !settings->etcd_certificate)
        return fail(-EINVAL, "etcd_key has no etcd_certificate beside it");

    const char *plain = strstr(settings->cluster, "http://");
    *name = settings->etcd_ca ? "etcd_ca" : "etcd_certificate";
    if (plain && (settings->etcd_ca || settings->etcd_certificate))
        return fail(-EINVAL, "%s is for https URLs, but cluster has %.*s", *name,
                    (int)strcspn(plain, ","), plain);
    return 0;
}

static int check_cluster(const struct settings *settings, const char **name)
{
    if (!settings->cluster)
        return check_no_cluster_settings(settings, name);

    *name = "cluster";
    if (!settings_serve_http(settings))
        return fail(-EINVAL, "cluster shares only the HTTP cache, and needs listen or listen_tls");

    int rc = check_peers(settings, name);
    if (rc == 0)
        rc = check_peer_files(settings, name);
    return rc < 0 ? rc : check_etcd(settings, name);
}

/* ---- The whole ---- */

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
    if (rc < 0)
        return rc;

    const char *name = NULL;
    rc = check_cluster(settings, &name);
    return rc < 0 ? locate(settings, file, name, name, rc) : check_listeners(settings, file);
}
