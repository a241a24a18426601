#include "edge/config/settings.h"

#include <openssl/ssl.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/thread.h"
#include "edge/config/hosts.h"
#include "edge/config/sections.h"

/* A thread counts its references in its shard, and only a shard's first and last one touch
 * `used_shards`. All are seq_cst. */
struct references {
    struct {
        _Atomic size_t count;
        uint8_t apart[2 * CACHE_LINE_BYTES - sizeof(size_t)];
    } shards[THREAD_SHARDS];
    _Atomic size_t used_shards;
    struct settings *owner;
};

/* ---- Lifetime ---- */

static void destroy(struct settings *settings)
{
    for (size_t i = 0; i < settings->site_count; i++)
        SSL_CTX_free(settings->sites[i]->origin_tls);
    SSL_CTX_free(settings->peer_server_tls);
    SSL_CTX_free(settings->peer_client_tls);
    hosts_free(settings->route_hosts);
    hosts_free(settings->hosts);
    sections_free(settings->sections);
    free(settings->references);
    free(settings);
}

const struct settings *settings_hold(const struct settings *settings)
{
    struct references *references = settings->references;

    if (references->shards[thread_shard()].count++ == 0)
        references->used_shards++;
    return settings;
}

void settings_release(const struct settings *settings)
{
    struct references *references = settings ? settings->references : NULL;

    if (references && --references->shards[thread_shard()].count == 0 &&
        --references->used_shards == 0)
        destroy(references->owner);
}

/* ---- Building ---- */

static void *field_of(struct settings *settings, const struct setting *setting)
{
    char *owner =
        setting->scope >= SCOPE_HOST ? (char *)&settings->sections->last->values : (char *)settings;

    return owner + setting->offset;
}

static int set_defaults(struct settings *settings)
{
    const struct setting *setting = NULL;
    int rc = 0;

    for (size_t i = 0; rc == 0 && (setting = setting_at(i)); i++) {
        if (*setting->default_value || setting->kind == &kind_optional_time)
            rc = sections_parse(settings->sections, setting, setting->default_value,
                                field_of(settings, setting));
    }
    return rc;
}

int settings_new(struct settings **settings)
{
    static _Atomic uint64_t serials;
    struct settings *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->serial = ++serials;
    made->sections = sections_new();
    made->references = calloc(1, sizeof *made->references);
    if (!made->sections || !made->references || set_defaults(made) < 0) {
        destroy(made);
        return fail_no_memory();
    }

    made->references->owner = made;
    (void)settings_hold(made);
    *settings = made;
    return 0;
}

int settings_set_at(struct settings *settings, const char *name, const char *value, uint64_t line)
{
    const struct setting *setting = setting_find(name);
    const struct section *section = settings->sections->last;

    if (!setting)
        return name_refuse("setting", name, setting_name_at);
    if (setting->scope < SCOPE_HOST && section->title)
        return fail(-EINVAL, "%s is for the whole server: put it before the first [host]", name);
    if (setting->scope == SCOPE_HOST && section->is_rule)
        return fail(-EINVAL, "%s is for a whole host: put it in a [host] section", name);

    int rc = sections_assign(settings->sections, setting, value, line, field_of(settings, setting));
    return rc < 0 ? fail(rc, "%s=%.200s: %s", setting->name, value, error_message()) : 0;
}

int settings_add_section(struct settings *settings, const char *title, uint64_t line)
{
    return sections_add(settings->sections, title, line, &settings->hosts);
}

/* ---- Reloading ---- */

static bool values_differ(const struct setting *setting, const void *a, const void *b)
{
    if (setting->kind != &kind_text && setting->kind != &kind_etcd_urls &&
        setting->kind != &kind_cluster_name)
        return memcmp(a, b, setting->size) != 0;

    const char *a_text = *(const char *const *)a;
    const char *b_text = *(const char *const *)b;
    return strcmp(a_text ? a_text : "", b_text ? b_text : "") != 0;
}

void settings_keep_startup(struct settings *settings, const struct settings *running,
                           void (*changed)(const char *name))
{
    for (const struct setting *setting = setting_at(0); setting->scope == SCOPE_STARTUP;
         setting++) {
        const void *kept = (const char *)running + setting->offset;

        if (values_differ(setting, field_of(settings, setting), kept))
            changed(setting->name);
        memcpy(field_of(settings, setting), kept, setting->size);
    }
}

/* ---- Using ---- */

bool settings_serve_memcached(const struct settings *settings)
{
    return settings->memcached.count || settings->memcached_tls.count;
}

bool settings_serve_http(const struct settings *settings)
{
    return settings->listen.count || settings->listen_tls.count;
}

bool settings_have_certificate(const struct settings *settings)
{
    for (size_t i = 0; i < settings->host_site_count; i++) {
        if (settings->sites[i]->tls_certificate)
            return true;
    }
    return false;
}

const struct address *settings_listener_at(const struct settings *settings, size_t index,
                                           const char **name)
{
    for (const struct setting *setting = setting_at(0); setting->scope == SCOPE_STARTUP;
         setting++) {
        const struct addresses *addresses =
            (const void *)((const char *)settings + setting->offset);

        if (setting->kind != &kind_addresses)
            continue;
        *name = setting->name;
        if (index < addresses->count)
            return &addresses->list[index];
        index -= addresses->count;
    }
    return NULL;
}
