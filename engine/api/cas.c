#include "engine/api/cas.h"

#include <stdlib.h>

#include "engine/api/get.h"
#include "engine/api/set.h"

int weir_watch_new(weir *cache, const void *key, size_t key_size, weir_watch **watch)
{
    if (!watch)
        return fail(-EINVAL, "weir_watch_new: the place for the watch is NULL");
    *watch = NULL;

    int rc = cache_check_key(cache, key, key_size);
    if (rc < 0)
        return rc;

    weir_watch *made = malloc(sizeof *made + key_size);
    if (!made)
        return fail_no_memory();

    *made = (weir_watch){.cache = cache,
                         .watch.hash = hash_bytes(&cache->env.secret, key, key_size),
                         .key_size = key_size};
    memcpy(made->key, key, key_size);
    *watch = made;
    return 0;
}

static void stop_watching(weir_watch *watch)
{
    struct object_map *object_map = &watch->cache->object_map;

    index_lock(object_map->index, watch->watch.hash);
    watch_stop(&watch->watch);
    index_unlock(object_map->index, watch->watch.hash);
}

void weir_watch_free(weir_watch *watch)
{
    if (watch && watch->cache->fork_depth == fork_depth)
        stop_watching(watch);
    free(watch);
}

/* The get sees any change made before this call, and the watch sees any made after it. A caller may
 * act on a miss, for example by skipping a delete, so a background recovery must not bring the key
 * back afterwards. */
bool cas_before_get(weir_watch *watch)
{
    struct object_map *object_map = &watch->cache->object_map;
    uint64_t hash = watch->watch.hash;

    index_lock(object_map->index, hash);
    watch_start(&watch->watch, &object_map->watch_table);
    bool needs_commit = object_map_make_miss_final(object_map, hash);
    index_unlock(object_map->index, hash);
    return needs_commit;
}

void cas_after_get(weir_watch *watch, const struct get_op *get)
{
    watch->expiry = get->result == 0 ? get->lookup.expiry : 0;

    /* After a failed get the caller does not know the value, so no store may succeed. */
    if (get->result < 0 && get->result != -ENOENT)
        stop_watching(watch);
}

static int explain(int result)
{
    return result == -ECANCELED
               ? fail(result, "the key has been set or deleted since the watch's get")
               : result;
}

int cas_set(weir_watch *watch, const void *value, size_t value_size, uint32_t ttl_seconds,
            unsigned flags)
{
    struct record record = write_describe(watch->cache, watch->key, watch->key_size, ttl_seconds);

    if (ttl_seconds == WEIR_KEEP_TTL)
        record.expiry = watch->expiry;
    return explain(write_set(watch->cache, &record, value, value_size, &watch->watch, flags));
}

int cas_delete(weir_watch *watch, bool is_queued)
{
    return explain(
        write_delete(watch->cache, watch->key, watch->key_size, &watch->watch, is_queued));
}

static int check_watch(const weir_watch *watch)
{
    return watch ? cache_check(watch->cache) : fail(-EINVAL, "the watch is NULL");
}

int weir_watch_get(weir_watch *watch, weir_item **item)
{
    struct get_op get;

    if (!item)
        return fail(-EINVAL, "weir_watch_get: the place for the item is NULL");
    *item = NULL;

    int rc = check_watch(watch);
    if (rc < 0)
        return rc;

    get.goal = GET_VALUE;
    rc = cas_before_get(watch) ? write_acknowledge(watch->cache, 0) : 0;
    if (rc < 0) {
        stop_watching(watch);
        return rc;
    }

    get.result = read_by_key(watch->cache, &get, watch->key, watch->key_size);
    cas_after_get(watch, &get);
    *item = item_of(get.value);
    return (int)get.result;
}

int weir_watch_set(weir_watch *watch, const void *value, size_t value_size, uint32_t ttl_seconds)
{
    int rc = check_watch(watch);
    return rc < 0
               ? rc
               : write_acknowledge(watch->cache, cas_set(watch, value, value_size, ttl_seconds, 0));
}

int weir_watch_set_with(weir_watch *watch, const void *value, size_t value_size,
                        uint32_t ttl_seconds, unsigned flags)
{
    int rc = check_watch(watch);
    if (rc == 0)
        rc = write_check_flags(flags);
    return rc < 0 ? rc
                  : write_acknowledge(watch->cache, cas_set(watch, value, value_size, ttl_seconds,
                                                            flags | SET_REPORTS_DROP));
}

int weir_watch_delete(weir_watch *watch)
{
    int rc = check_watch(watch);
    return rc < 0 ? rc : write_acknowledge(watch->cache, cas_delete(watch, false));
}

enum { LOST_THE_RACE = 1 };

static int try_update(weir_watch *watch, weir_updater *updater, void *context)
{
    const void *value = NULL;
    size_t value_size = 0;
    uint32_t ttl_seconds = WEIR_KEEP_TTL;
    weir_item *old = NULL;

    int rc = weir_watch_get(watch, &old);
    if (rc < 0 && rc != -ENOENT)
        return rc;

    rc = updater(context, old, &value, &value_size, &ttl_seconds);
    if (rc < 0) {
        (void)fail_system(rc, "the updater gave up");
    } else {
        rc = rc == WEIR_UPDATE_DELETE ? weir_watch_delete(watch)
                                      : weir_watch_set(watch, value, value_size, ttl_seconds);
        rc = rc == -ECANCELED ? LOST_THE_RACE : rc;
    }
    weir_item_release(old);
    return rc;
}

int weir_update(weir *cache, const void *key, size_t key_size, weir_updater *updater, void *context)
{
    weir_watch *watch = NULL;

    int rc = updater ? weir_watch_new(cache, key, key_size, &watch)
                     : fail(-EINVAL, "weir_update: the updater is NULL");
    if (rc < 0)
        return rc;

    while ((rc = try_update(watch, updater, context)) == LOST_THE_RACE)
        continue;
    weir_watch_free(watch);
    return rc;
}

static int keep_value(void *new_ttl_seconds, const weir_item *old, const void **value,
                      size_t *value_size, uint32_t *ttl_seconds)
{
    *value = weir_item_data(old);
    *value_size = weir_item_size(old);
    *ttl_seconds = MIN(*(const uint32_t *)new_ttl_seconds, WEIR_KEEP_TTL - 1);
    return old ? WEIR_UPDATE_SET : -ENOENT;
}

int weir_touch(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds)
{
    return weir_update(cache, key, key_size, keep_value, &ttl_seconds);
}
