#include "edge/config/settings.h"

#include <sched.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "edge/config/hosts.h"
#include "edge/config/values.h"

struct kept_text {
    struct kept_text *next;
    char text[];
};

/* Each of these parses `text`, which it may change and which lasts, into `field`. */

static int take_text(char *text, void *field)
{
    *(const char **)field = *text ? text : NULL;
    return 0;
}

static int take_origin(char *text, void *field)
{
    int rc = value_check_origin(text);
    return rc < 0 ? rc : take_text(text, field);
}

static int take_host(char *text, void *field)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:[]";

    if (text[strspn(text, allowed)] || strlen(text) > MAX_HOST_BYTES)
        return fail(-EINVAL, "expected a host name, with or without a port");
    return take_text(text, field);
}

static int take_addresses(char *text, void *field)
{
    struct addresses *addresses = field;
    int rc = 0;

    for (char *word; rc == 0 && (word = strsep(&text, ", \t"));) {
        if (*word && addresses->count == MAX_ADDRESSES)
            return fail(-EINVAL, "more than %d addresses", MAX_ADDRESSES);
        if (*word)
            rc = address_parse(word, &addresses->list[addresses->count++]);
    }
    return rc;
}

static int take_subnets(char *text, void *field)
{
    int rc = 0;

    for (char *word; rc == 0 && (word = strsep(&text, ", \t"));)
        rc = *word ? subnets_add(field, word) : 0;
    return rc;
}

static int take_poller(char *text, void *field)
{
    static const char *const names[] = {
        [POLLER_AUTO] = "auto", [POLLER_URING] = "uring", [POLLER_EPOLL] = "epoll"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (name_equals(text, names[i])) {
            *(enum poller *)field = (enum poller)i;
            return 0;
        }
    }
    return fail(-EINVAL, "expected auto, uring or epoll");
}

static int take_count(const char *text, uint64_t *count, unsigned least, unsigned most)
{
    if (parse_count(text, count) < 0 || *count < least || *count > most)
        return fail(-EINVAL, "expected a number from %u to %u", least, most);
    return 0;
}

static int take_threads(char *text, void *field)
{
    return take_count(text, field, 0, MAX_THREADS);
}

static int take_connections(char *text, void *field)
{
    return take_count(text, field, 1, 1000000);
}

static int take_size(const char *text, uint64_t *bytes, uint64_t least, uint64_t most)
{
    int rc = parse_size(text, bytes);

    if (rc == 0 && (*bytes < least || *bytes > most))
        rc = fail(-EINVAL, "expected a size from %s to %s", format_size(least).text,
                  format_size(most).text);
    return rc;
}

static int take_memory(char *text, void *field)
{
    return take_size(text, field, 8 * MIB, 1024 * GIB);
}

static int take_hot_memory(char *text, void *field)
{
    return take_size(text, field, 0, GIB);
}

static int take_item_size(char *text, void *field)
{
    return take_size(text, field, KIB, GIB);
}

static int take_time(char *text, void *field)
{
    return value_parse_time(text, field);
}

static int take_timeout(char *text, void *field)
{
    int rc = value_parse_time(text, field);
    return rc == 0 && !*(uint64_t *)field ? fail(-EINVAL, "a timeout cannot be 0") : rc;
}

static int take_switch(char *text, void *field)
{
    return value_parse_switch(text, field);
}

#define SERVER_ROW(name, value, usual, parse, help)                                                \
    {#name, usual, take_##parse, offsetof(struct settings, name), false},
#define SITE_ROW(name, value, usual, parse, help)                                                  \
    {#name, usual, take_##parse, offsetof(struct site, name), true},

static const struct setting {
    const char *name;
    const char *usual;
    int (*take)(char *text, void *field);
    size_t offset;
    bool is_of_site;
} table[] = {SERVER_SETTINGS(SERVER_ROW) SITE_SETTINGS(SITE_ROW)};

const char *settings_name_at(size_t index)
{
    return index < COUNT_OF(table) ? table[index].name : NULL;
}

static char *keep_text(struct settings *settings, const char *text)
{
    size_t size = strlen(text) + 1;
    struct kept_text *kept = malloc(sizeof *kept + size);

    if (!kept)
        return NULL;
    kept->next = settings->texts;
    settings->texts = kept;
    return memcpy(kept->text, text, size);
}

int settings_set(struct settings *settings, const char *name, const char *value)
{
    const struct setting *setting = table;

    while (setting < table + COUNT_OF(table) && !name_equals(setting->name, name))
        setting++;
    if (setting == table + COUNT_OF(table))
        return name_refuse("setting", name, settings_name_at);
    if (!setting->is_of_site && settings->site_count > 1)
        return fail(-EINVAL, "%s is for the whole server: put it before the first [host]", name);

    char *text = keep_text(settings, value);
    if (!text)
        return fail_no_memory();

    void *owner =
        setting->is_of_site ? (void *)settings->sites[settings->site_count - 1] : settings;
    int rc = setting->take(text, (char *)owner + setting->offset);
    return rc < 0 ? fail(rc, "%s=%.200s: %s", setting->name, value, error_message()) : 0;
}

static int append_site(struct settings *settings)
{
    if (settings->site_count > MAX_SITES)
        return fail(-EINVAL, "more than %d sites", MAX_SITES);

    struct site *site = calloc(1, sizeof *site);
    if (!site)
        return fail_no_memory();

    /* A key that went with another certificate would only confuse. */
    if (settings->site_count) {
        *site = *settings->sites[0];
        site->tls_certificate = site->tls_key = NULL;
    }
    site->number = settings->site_count;
    settings->sites[settings->site_count++] = site;
    return 0;
}

int settings_add_site(struct settings *settings, const char *names)
{
    char *text = keep_text(settings, names);
    int rc = text ? append_site(settings) : fail_no_memory();

    if (rc == 0 && !text[strspn(text, ", \t")])
        rc = fail(-EINVAL, "a section needs a host name, as in [example.com]");
    for (char *name; rc == 0 && (name = strsep(&text, ", \t"));)
        rc = *name ? hosts_add(&settings->hosts, name, settings->site_count - 1) : 0;
    return rc;
}

const struct site *settings_find_site(const struct settings *settings, const char *host,
                                      size_t size)
{
    size_t number = 0;

    return settings->sites[hosts_find(settings->hosts, host, size, &number) ? number : 0];
}

bool settings_serve_http(const struct settings *settings)
{
    return settings->listen.count || settings->listen_tls.count;
}

static uint64_t usable_processors(void)
{
    cpu_set_t set;

    return sched_getaffinity(0, sizeof set, &set) == 0 ? (uint64_t)CPU_COUNT(&set) : 1;
}

int settings_finish(struct settings *settings)
{
    bool has_origin = false;
    bool has_certificate = false;

    for (size_t i = 0; i < settings->site_count; i++) {
        const struct site *site = settings->sites[i];

        has_origin |= site->origin != NULL;
        has_certificate |= site->tls_certificate != NULL;
        if (site->tls_key && !site->tls_certificate)
            return fail(-EINVAL, "tls_key=%s has no tls_certificate beside it", site->tls_key);
    }
    if (!settings->threads)
        settings->threads = MIN(usable_processors(), MAX_THREADS);

    if (settings_serve_http(settings) && !has_origin)
        return fail(-EINVAL, "listen needs an origin, as in --origin http://127.0.0.1:9000");
    if (has_origin && !settings_serve_http(settings))
        return fail(-EINVAL, "origin needs a listener, as in --listen 127.0.0.1:8080");
    if (!has_origin && !settings->memcached.count)
        return fail(-EINVAL, "nothing to serve: give --listen and --origin, or --memcached");
    if (settings->listen_tls.count && !has_certificate)
        return fail(-EINVAL, "listen_tls needs a tls_certificate");
    if (has_certificate && !settings->listen_tls.count)
        return fail(-EINVAL, "tls_certificate is for listen_tls, and none is given");
    return 0;
}

int settings_new(struct settings **settings)
{
    struct settings *made = calloc(1, sizeof *made);
    int rc = made ? append_site(made) : fail_no_memory();

    for (size_t i = 0; rc == 0 && i < COUNT_OF(table); i++)
        rc = *table[i].usual ? settings_set(made, table[i].name, table[i].usual) : 0;
    if (rc < 0)
        settings_free(made);
    else
        *settings = made;
    return rc;
}

void settings_free(struct settings *settings)
{
    if (!settings)
        return;

    for (struct kept_text *kept = settings->texts, *next; kept; kept = next) {
        next = kept->next;
        free(kept);
    }
    for (size_t i = 0; i < settings->site_count; i++)
        free(settings->sites[i]);
    hosts_free(settings->hosts);
    free(settings);
}
