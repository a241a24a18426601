/* weir_get_or_fill: of the callers that miss one key, one runs its function and the rest wait.
 *
 * A fill is found through its watch. A set, delete or clear takes the watch out of its chain, which
 * both cancels the fill's store and hides the fill from later callers. So no caller gets a value
 * that was computed before a change that it could have seen. */
#include <semaphore.h>
#include <stdlib.h>

#include "engine/api/cas.h"
#include "engine/api/get.h"

/* It is freed by the last of its holders: the thread that runs it, and those that wait. */
struct fill {
    pthread_t thread;
    atomic_uint holders; /* seq_cst, as is `is_done` */
    atomic_bool is_done;

    /* Posted once when the results are set. Each waiter posts it again for the next. */
    sem_t done;
    int result;
    struct shared_buffer *value;
};

/* A thread that waits for a fill from inside a fill function. Only these can deadlock. */
struct nested_wait {
    pthread_t thread;
    const struct fill *fill;
    LIST_ENTRY(nested_wait) link;
};

static _Thread_local unsigned running_fills;

static struct fill *fill_new(void)
{
    struct fill *fill = malloc(sizeof *fill);

    if (fill) {
        *fill = (struct fill){.thread = pthread_self(), .holders = 1};
        sem_init(&fill->done, 0, 0);
    }
    return fill;
}

static void fill_release(struct fill *fill)
{
    if (--fill->holders == 0) {
        shared_buffer_release(fill->value);
        sem_destroy(&fill->done);
        free(fill);
    }
}

static bool has_same_key(const weir_watch *a, const weir_watch *b)
{
    return a->watch.hash == b->watch.hash && a->key_size == b->key_size &&
           memcmp(a->key, b->key, a->key_size) == 0;
}

/* Returns the fill of the watch's key that is under way, and holds it. If there is none, it starts
 * the watch for `own`, and returns NULL. */
static struct fill *join_or_start(weir_watch *watch, struct fill *own)
{
    struct object_map *object_map = &watch->cache->object_map;
    struct watch_table *table = &object_map->watch_table;
    struct fill *joined = NULL;

    index_lock(object_map->index, watch->watch.hash);
    for (struct watch *at = LIST_FIRST(watch_table_chain(table, watch->watch.hash)); at && !joined;
         at = LIST_NEXT(at, link)) {
        const weir_watch *other = CONTAINER_OF(at, weir_watch, watch);

        joined = has_same_key(watch, other) ? other->fill : NULL;
    }
    if (joined) {
        joined->holders++;
    } else {
        watch->fill = own;
        watch_start(&watch->watch, table);
    }
    index_unlock(object_map->index, watch->watch.hash);
    return joined;
}

/* Follows the waits from the thread that runs `fill`. The caller holds nested_waits_lock. */
static bool depends_on_this_thread(weir *cache, const struct fill *fill)
{
    while (fill && !fill->is_done) {
        if (pthread_equal(fill->thread, pthread_self()))
            return true;

        struct nested_wait *wait = LIST_FIRST(&cache->nested_waits);
        while (wait && !pthread_equal(wait->thread, fill->thread))
            wait = LIST_NEXT(wait, link);
        fill = wait ? wait->fill : NULL;
    }
    return false;
}

static int await(struct fill *fill)
{
    while (sem_wait(&fill->done) < 0)
        continue; /* a signal interrupted it */
    sem_post(&fill->done);
    return fill->result < 0 ? fail_system(fill->result, "another thread's fill of the key failed")
                            : 0;
}

static int await_nested(weir *cache, struct fill *fill)
{
    struct nested_wait wait = {.thread = pthread_self(), .fill = fill};

    pthread_mutex_lock(&cache->nested_waits_lock);
    bool would_deadlock = depends_on_this_thread(cache, fill);
    if (!would_deadlock)
        LIST_INSERT_HEAD(&cache->nested_waits, &wait, link);
    pthread_mutex_unlock(&cache->nested_waits_lock);
    if (would_deadlock)
        return fail(-EDEADLK, "the fill of this key needs the key's own value");

    int rc = await(fill);
    pthread_mutex_lock(&cache->nested_waits_lock);
    LIST_REMOVE(&wait, link);
    pthread_mutex_unlock(&cache->nested_waits_lock);
    return rc;
}

static int call_filler(weir *cache, weir_filler *filler, void *context,
                       struct shared_buffer **result)
{
    const void *value = NULL;
    size_t value_size = 0;
    uint32_t ttl_seconds = 0;

    running_fills++;
    int rc = filler(context, &value, &value_size, &ttl_seconds);
    running_fills--;

    if (cache_check(cache) < 0)
        return -ECHILD;
    if (rc < 0)
        return fail_system(rc, "the fill function failed");
    if (rc > 0)
        return fail(-EINVAL, "the fill function returned %d, not 0 or a negative errno", rc);
    if (!value && value_size)
        return fail(-EINVAL, "the filled value is NULL, but its size is %zu", value_size);

    *result = value_size <= PTRDIFF_MAX ? shared_buffer_copy(value, value_size) : NULL;
    if (!*result)
        return fail_no_memory();
    (*result)->ttl_seconds = ttl_seconds == WEIR_KEEP_TTL ? 0 : ttl_seconds;
    return 0;
}

static int produce(weir_watch *watch, weir_filler *filler, void *context,
                   struct shared_buffer **value)
{
    /* A set may have come between the miss and the start of the watch. A second get in every case
     * would count each miss twice. */
    if (weir_contains(watch->cache, watch->key, watch->key_size) == 1) {
        weir_item *item = NULL;
        int rc = weir_watch_get(watch, &item);

        *value = (struct shared_buffer *)(void *)item;
        if (rc != -ENOENT)
            return rc;
    }

    int rc = call_filler(watch->cache, filler, context, value);

    /* The callers get the value even if a change wins, or the cache cannot keep it. */
    if (rc == 0)
        (void)weir_watch_set(watch, (*value)->data, (*value)->size, (*value)->ttl_seconds);
    return rc;
}

static int fill_or_wait(weir *cache, const void *key, size_t key_size, weir_filler *filler,
                        void *context, weir_item **item)
{
    weir_watch *watch = NULL;
    struct fill *fill = fill_new();
    if (!fill)
        return fail_no_memory();

    int rc = weir_watch_new(cache, key, key_size, &watch);
    struct fill *joined = rc == 0 ? join_or_start(watch, fill) : NULL;
    if (joined) {
        fill_release(fill);
        fill = joined;
        rc = running_fills ? await_nested(cache, fill) : await(fill);
        weir_watch_free(watch);
    } else if (rc == 0) {
        rc = fill->result = produce(watch, filler, context, &fill->value);
        weir_watch_free(watch);
        fill->is_done = true;
        sem_post(&fill->done);
    }

    if (rc == 0)
        *item = item_of(shared_buffer_hold(fill->value));
    fill_release(fill);
    return rc;
}

int weir_get_or_fill(weir *cache, const void *key, size_t key_size, weir_filler *fill,
                     void *context, weir_item **item)
{
    if (!item)
        return fail(-EINVAL, "weir_get_or_fill: the place for the item is NULL");
    *item = NULL;
    if (!fill)
        return fail(-EINVAL, "weir_get_or_fill: the fill function is NULL");

    int rc = weir_get(cache, key, key_size, item);
    return rc == -ENOENT ? fill_or_wait(cache, key, key_size, fill, context, item) : rc;
}
