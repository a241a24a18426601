#include "tools/sim/object_cache.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/sim/expiry.h"
#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

/* A request's bucket is asked for this many requests before its turn, and its object half as many;
 * but not in a store so small that it stays in the CPU cache. */
enum { LOOKAHEAD = 32, FEW_OBJECTS = 8192 };

struct object_cache {
    struct store store;
    struct expiry expiry;
};

static void stop(void *model)
{
    struct store *store = &((struct object_cache *)model)->store;

    if (store->state && store->object_policy->stop)
        store->object_policy->stop(store);
    store_destroy(store);
    free(model);
}

static int start(const struct sim_policy *policy, const char *parameter,
                 const struct sim_setup *setup, void **model)
{
    const struct object_policy *object_policy =
        setup->expiry == SIM_PSYCHE ? policy->psyche : policy->object_policy;
    if (!object_policy)
        return fail(-EINVAL, "it has no form under Psyche (lru, lfu and s3fifo have)");

    struct object_cache *cache = calloc(1, sizeof *cache);
    if (!cache)
        return fail_no_memory();

    cache->expiry = (struct expiry){setup->expiry, MAX(setup->scan_period_seconds, 1)};
    cache->store = (struct store){
        .capacity = setup->capacity,
        .unit = setup->unit,
        .sample_rate = setup->sample_rate,
        .expiry_queue_is_real = setup->expiry != SIM_PERIODIC,
    };

    int rc = store_init(&cache->store, object_policy);
    if (rc == 0 && object_policy->start)
        rc = object_policy->start(&cache->store, parameter);
    if (rc < 0) {
        stop(cache);
        return rc;
    }
    *model = cache;
    return 0;
}

/* Under proactive expiry an object with a TTL is in two queues; otherwise each is in one. */
static void count_queue_entries(const struct object_cache *cache)
{
    const struct store *store = &cache->store;
    uint64_t entries = store->resident_objects +
                       (cache->expiry.kind == SIM_PROACTIVE ? store->expiry_queue.count : 0);

    store->counts->peak_queue_entries = MAX(store->counts->peak_queue_entries, entries);
}

static int admit(struct object_cache *cache, struct object *ghost, uint64_t weight)
{
    struct store *store = &cache->store;
    struct object *object = ghost;
    uint64_t key = store->request->key;

    int rc = object ? 0 : store_add(store, key, store_tag(key), &object);
    if (rc < 0)
        return rc;

    store->returned_from = object->queue;
    store_unlink(store, object);
    object->presence = OBJECT_ARRIVING;
    object->weight = weight;
    object->uses = 0;
    object->expiry = 0;
    if (store->object_policy->arrive)
        store->object_policy->arrive(store, object);

    while (store->resident_weight > store->capacity - weight)
        store->object_policy->evict(store);

    object->presence = OBJECT_RESIDENT;
    store->resident_weight += weight;
    store->resident_objects++;
    if (store->request->ttl_seconds)
        rc = expiry_assign(&cache->expiry, store, object);
    if (rc == 0)
        rc = store->object_policy->insert(store, object);
    count_queue_entries(cache);
    return rc;
}

static int replace(struct object_cache *cache, struct object *object, uint64_t weight)
{
    struct store *store = &cache->store;

    store->resident_weight += weight - object->weight;
    if (object->queue != NO_QUEUE)
        store->queue_weights[object->queue] += weight - object->weight;
    object->weight = weight;

    int rc = expiry_assign(&cache->expiry, store, object);
    if (rc < 0)
        return rc;

    store->returned_from = NO_QUEUE;
    if (store->object_policy->use)
        store->object_policy->use(store, object);
    while (store->resident_weight > store->capacity)
        store->object_policy->evict(store);
    count_queue_entries(cache);
    return 0;
}

static int serve(struct object_cache *cache, const struct sim_request *request)
{
    struct store *store = &cache->store;
    struct object *object = store_find(store, request->key, store_tag(request->key));
    bool is_resident = object && object->presence == OBJECT_RESIDENT;

    if (is_resident && store_has_expired(store, object)) {
        store_remove(store, object);
        object = NULL;
        is_resident = false;
    }

    if (request->operation == TRACE_GET) {
        sim_count_get(store->counts, request->bytes, is_resident);
        if (is_resident && store->object_policy->use)
            store->object_policy->use(store, object);
        if (is_resident)
            return 0;
    }

    uint64_t weight = sim_weight(store->unit, request->bytes);
    if (request->operation != TRACE_DELETE && weight <= store->capacity)
        return is_resident ? replace(cache, object, weight) : admit(cache, object, weight);

    if (is_resident)
        store_remove(store, object);
    return 0;
}

/* The object that a search would try first, or any other. It has no branch to mispredict. */
static const struct object *likely_object(const struct store *store, uint64_t key)
{
    uint64_t tag = store_tag(key);
    const struct key_bucket *bucket = store_first_bucket(store, tag);
    uint64_t match = bucket_match(bucket, bucket_tag(tag));
    uint32_t id = bucket->ids[bucket_way(match | bit(8 * BUCKET_WAYS - 1))];

    return &store->objects[id & -(uint32_t)(match != 0)];
}

static int run(void *model, const struct sim_request *requests, size_t count,
               struct sim_counts *counts)
{
    struct object_cache *cache = model;
    struct store *store = &cache->store;

    store->counts = counts;
    if (count && !store->clock)
        store->first_time = store->now = requests[0].time_seconds;

    for (size_t i = 0; i < count; i++, store->clock++) {
        if (store->id_limit > FEW_OBJECTS && i + LOOKAHEAD < count) {
            __builtin_prefetch(likely_object(store, requests[i + LOOKAHEAD / 2].key));
            __builtin_prefetch(store_first_bucket(store, store_tag(requests[i + LOOKAHEAD].key)));
        }

        store->request = &requests[i];
        if (requests[i].time_seconds > store->now)
            expiry_advance(&cache->expiry, store, requests[i].time_seconds);

        int rc = serve(cache, &requests[i]);
        if (rc < 0)
            return rc;
    }
    return 0;
}

const struct sim_model object_cache_model = {.start = start, .stop = stop, .run = run};
