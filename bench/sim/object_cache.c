#include "bench/sim/object_cache.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "bench/sim/order.h"

static void stop(void *model)
{
    struct store *store = model;

    if (store->state && store->order->stop)
        store->order->stop(store);
    store_destroy(store);
    free(store);
}

static int start(const struct sim_policy *policy, const char *parameter,
                 const struct sim_setup *setup, void **model)
{
    struct store *store = calloc(1, sizeof *store);
    if (!store)
        return fail_no_memory();

    store->capacity = setup->capacity;
    store->unit = setup->unit;
    store->sample_rate = setup->sample_rate;

    int rc = store_init(store, policy->order);
    if (rc == 0 && store->order->start)
        rc = store->order->start(store, parameter);
    if (rc < 0) {
        stop(store);
        return rc;
    }
    *model = store;
    return 0;
}

static int set_expiry(struct store *store, struct object *object)
{
    const struct sim_request *request = store->request;
    uint32_t id = store_id(store, object);

    if (heap_has(&store->expiry_queue, id))
        heap_remove(&store->expiry_queue, id);
    object->expiry = 0;
    if (!request->ttl_seconds)
        return 0;

    object->expiry =
        (uint32_t)MIN((uint64_t)request->time_seconds + request->ttl_seconds, UINT32_MAX);
    int rc = heap_reserve(&store->expiry_queue, id);
    if (rc == 0)
        heap_put(&store->expiry_queue, id, object->expiry);
    return rc;
}

static int admit(struct store *store, struct object *ghost, uint32_t tag, uint64_t weight)
{
    struct object *object = ghost;

    int rc = object ? 0 : store_add(store, store->request->key, tag, &object);
    if (rc < 0)
        return rc;

    store->returned_from = object->queue;
    store_unlink(store, object);
    object->presence = OBJECT_ARRIVING;
    object->weight = weight;
    object->uses = 0;
    if (store->order->arrive)
        store->order->arrive(store, object);

    while (store->resident_weight > store->capacity - weight)
        store->order->evict(store);

    object->presence = OBJECT_RESIDENT;
    store->resident_weight += weight;
    store->resident_objects++;
    rc = set_expiry(store, object);
    return rc < 0 ? rc : store->order->insert(store, object);
}

static int replace(struct store *store, struct object *object, uint64_t weight)
{
    store->resident_weight += weight - object->weight;
    if (object->queue != NO_QUEUE)
        store->queue_weights[object->queue] += weight - object->weight;
    object->weight = weight;

    int rc = set_expiry(store, object);
    if (rc < 0)
        return rc;

    if (store->order->use)
        store->order->use(store, object);
    while (store->resident_weight > store->capacity)
        store->order->evict(store);
    return 0;
}

static int serve(struct store *store, const struct sim_request *request)
{
    uint32_t tag = store_tag(request->key);
    struct object *object = store_find(store, request->key, tag);
    bool is_resident = object && object->presence == OBJECT_RESIDENT;

    if (request->operation == TRACE_GET) {
        sim_count_get(store->counts, request->bytes, is_resident);
        if (is_resident && store->order->use)
            store->order->use(store, object);
        if (is_resident)
            return 0;
    }

    uint64_t weight = sim_weight(store->unit, request->bytes);
    if (request->operation != TRACE_DELETE && weight <= store->capacity)
        return is_resident ? replace(store, object, weight) : admit(store, object, tag, weight);

    if (is_resident)
        store_remove(store, object);
    return 0;
}

static int run(void *model, const struct sim_request *requests, size_t count,
               struct sim_counts *counts)
{
    struct store *store = model;
    struct heap *expiring = &store->expiry_queue;

    store->counts = counts;
    for (size_t i = 0; i < count; i++, store->clock++) {
        store->request = &requests[i];
        while (expiring->count && expiring->entries[0].rank <= requests[i].time_seconds)
            store_remove(store, &store->objects[expiring->entries[0].id]);

        int rc = serve(store, &requests[i]);
        if (rc < 0)
            return rc;
    }
    return 0;
}

const struct sim_model object_cache_model = {.start = start, .stop = stop, .run = run};
