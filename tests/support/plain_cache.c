#include "tests/support/plain_cache.h"

#include "base/bytes.h"
#include "tests/support/require.h"

static bool is(const struct plain_cache *cache, const char *policy)
{
    return strcmp(cache->setup.policy, policy) == 0;
}

static size_t find(const struct plain_list *list, uint64_t key)
{
    size_t at = 0;

    while (at < list->count && list->at[at].key != key)
        at++;
    return at;
}

static struct plain_object take(struct plain_list *list, size_t at)
{
    struct plain_object taken = list->at[at];

    memmove(&list->at[at], &list->at[at + 1], (--list->count - at) * sizeof taken);
    return taken;
}

static void append(struct plain_list *list, struct plain_object object)
{
    require(list->count < PLAIN_CACHE_MOST_OBJECTS);
    list->at[list->count++] = object;
}

static uint64_t weigh(const struct plain_list *list, bool only_main)
{
    uint64_t weight = 0;

    for (size_t at = 0; at < list->count; at++)
        weight += !only_main || list->at[at].is_in_main ? list->at[at].weight : 0;
    return weight;
}

static struct plain_object drop(struct plain_cache *cache, size_t at)
{
    struct plain_object dropped = take(&cache->objects, at);

    cache->hand -= cache->hand > at;
    if (cache->hand == cache->objects.count)
        cache->hand = 0;
    return dropped;
}

static size_t oldest_in(const struct plain_list *list, bool main)
{
    size_t at = 0;

    while (at < list->count && list->at[at].is_in_main != main)
        at++;
    return at;
}

static void evict_by_second_chance(struct plain_cache *cache, bool main)
{
    struct plain_object oldest;

    while ((oldest = drop(cache, oldest_in(&cache->objects, main))).uses) {
        oldest.uses = MIN(oldest.uses, is(cache, "clock") ? 1U : 3U) - 1;
        append(&cache->objects, oldest);
    }
}

static void evict_by_s3fifo(struct plain_cache *cache)
{
    struct plain_list *objects = &cache->objects;
    uint64_t capacity = cache->setup.capacity;

    if (weigh(objects, true) > capacity - MAX(capacity / 10, 1) ||
        oldest_in(objects, false) == objects->count) {
        evict_by_second_chance(cache, true);
        return;
    }
    while (oldest_in(objects, false) < objects->count) {
        struct plain_object oldest = drop(cache, oldest_in(objects, false));

        if (oldest.uses < 2) {
            append(&cache->ghosts, oldest);
            while (weigh(&cache->ghosts, false) > capacity * 9 / 10)
                take(&cache->ghosts, 0);
            return;
        }
        oldest.uses = 0;
        oldest.is_in_main = true;
        append(objects, oldest);
    }
}

static bool goes_before(const struct plain_cache *cache, const struct plain_object *a,
                        const struct plain_object *b)
{
    if (is(cache, "belady"))
        return a->next_use > b->next_use;
    if (is(cache, "lfu") && a->uses != b->uses)
        return a->uses < b->uses;
    return !is(cache, "fifo") && a->last_use < b->last_use;
}

static void evict(struct plain_cache *cache)
{
    struct plain_list *objects = &cache->objects;

    if (is(cache, "s3fifo")) {
        evict_by_s3fifo(cache);
    } else if (is(cache, "clock")) {
        evict_by_second_chance(cache, false);
    } else if (is(cache, "sieve")) {
        for (; objects->at[cache->hand].uses; cache->hand = (cache->hand + 1) % objects->count)
            objects->at[cache->hand].uses = 0;
        drop(cache, cache->hand);
    } else {
        size_t victim = 0;
        for (size_t at = 1; at < objects->count; at++)
            victim = goes_before(cache, &objects->at[at], &objects->at[victim]) ? at : victim;
        drop(cache, victim);
    }
}

static void make_room(struct plain_cache *cache, uint64_t weight)
{
    while (weigh(&cache->objects, false) + weight > cache->setup.capacity)
        evict(cache);
}

static void admit(struct plain_cache *cache, struct plain_object fresh)
{
    size_t ghost = find(&cache->ghosts, fresh.key);

    fresh.is_in_main = ghost < cache->ghosts.count;
    if (fresh.is_in_main)
        take(&cache->ghosts, ghost);
    make_room(cache, fresh.weight);
    append(&cache->objects, fresh);
}

bool plain_cache_serve(struct plain_cache *cache, const struct sim_request *request)
{
    struct plain_list *objects = &cache->objects;
    uint64_t now = request->time_seconds;
    struct plain_object fresh = {
        .key = request->key,
        .weight = cache->setup.unit == SIM_BYTES ? MAX(request->bytes, 1) : 1,
        .expiry = request->ttl_seconds ? now + request->ttl_seconds : UINT64_MAX,
        .last_use = cache->clock,
        .next_use = cache->clock + request->reuse_after,
    };
    cache->clock++;

    for (size_t at = objects->count; at-- > 0;) {
        if (objects->at[at].expiry <= now)
            drop(cache, at);
    }

    size_t at = find(objects, request->key);
    bool can_store = request->operation != TRACE_DELETE && fresh.weight <= cache->setup.capacity;
    if (at == objects->count) {
        if (can_store)
            admit(cache, fresh);
        return false;
    }

    struct plain_object *old = &objects->at[at];
    old->uses++;
    old->last_use = fresh.last_use;
    old->next_use = fresh.next_use;
    if (request->operation != TRACE_GET && !can_store) {
        drop(cache, at);
    } else if (request->operation == TRACE_SET) {
        old->weight = fresh.weight;
        old->expiry = fresh.expiry;
        make_room(cache, 0);
    }
    return true;
}
