#include "tools/sim/store.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/vector.h"
#include "tools/sim/object_policy.h"

/* With six ways for two ids, under 1% of the buckets overflow. With two positions for each id in
 * every queue, a push never needs memory, and compacting a full ring frees at least half of it. */
enum { FIRST_ID_CAPACITY = 64, IDS_PER_BUCKET = 2, POSITIONS_PER_ID = 2, MAX_IDS = 1 << 30 };

static size_t ring_bytes(uint32_t id_capacity)
{
    return (size_t)id_capacity * POSITIONS_PER_ID * sizeof(uint32_t);
}

static size_t buckets_bytes(uint32_t id_capacity)
{
    return id_capacity / IDS_PER_BUCKET * sizeof(struct key_bucket);
}

static void free_arrays(struct store *store)
{
    vector_free(store->objects, store->id_capacity * sizeof *store->objects);
    vector_free(store->extras, store->id_capacity * store->extra_bytes);
    vector_free(store->buckets, buckets_bytes(store->id_capacity));
    for (unsigned queue = 1; queue <= store->object_policy->queues; queue++)
        vector_free(store->queues[queue].ids, ring_bytes(store->id_capacity));
}

static void count_overflow(struct key_bucket *bucket, uint64_t change)
{
    if (bucket->tags < BUCKET_MAX_OVERFLOWS)
        bucket->tags += change;
}

static inline void fill_slot(struct store *store, uint32_t id, uint64_t tag)
{
    uint32_t at = store_first_bucket_index(store, tag);
    uint64_t empty = 0;

    for (; !(empty = bucket_match(&store->buckets[at], 0)); at = (at + 1) & store->bucket_mask)
        count_overflow(&store->buckets[at], BUCKET_ONE_OVERFLOW);

    unsigned way = bucket_way(empty);
    store->buckets[at].tags |= (uint64_t)bucket_tag(tag) << (8 * way);
    store->buckets[at].ids[way] = id;
    store->objects[id].slot = at * 8 + way;
}

static void empty_slot(struct store *store, const struct object *object)
{
    uint32_t at = store_first_bucket_index(store, store_tag(object->key));

    for (; at != object->slot / 8; at = (at + 1) & store->bucket_mask)
        count_overflow(&store->buckets[at], -BUCKET_ONE_OVERFLOW);
    store->buckets[at].tags &= ~(UINT64_C(0xff) << (8 * (object->slot % 8)));
}

/* Gives a copy of a store empty arrays of its own. */
static bool make_arrays(struct store *store, uint32_t id_capacity)
{
    store->id_capacity = id_capacity;
    store->bucket_mask = id_capacity / IDS_PER_BUCKET - 1;
    store->objects = vector_new(id_capacity * sizeof *store->objects);
    store->extras = vector_new(id_capacity * store->extra_bytes);
    store->buckets = vector_new(buckets_bytes(id_capacity));

    bool has_all = store->objects && store->extras && store->buckets;
    for (unsigned queue = 1; queue <= store->object_policy->queues; queue++) {
        store->queues[queue].ids = vector_new(ring_bytes(id_capacity));
        store->queues[queue].mask = id_capacity * POSITIONS_PER_ID - 1;
        has_all = has_all && store->queues[queue].ids;
    }
    return has_all;
}

static void copy_arrays(struct store *to, const struct store *from)
{
    memcpy(to->objects, from->objects, from->id_limit * sizeof *from->objects);
    memcpy(to->extras, from->extras, from->id_limit * from->extra_bytes);

    /* No id is free in a store that has to grow. */
    for (uint32_t id = 1; id < from->id_limit; id++)
        fill_slot(to, id, store_tag(to->objects[id].key));

    for (unsigned queue = 1; queue <= from->object_policy->queues; queue++) {
        const struct id_queue *ring = &from->queues[queue];

        for (uint32_t position = ring->first; position != ring->end; position++)
            *id_queue_at(&to->queues[queue], position) = *id_queue_at(ring, position);
    }
}

static int grow(struct store *store)
{
    struct store grown = *store;

    if (store->id_capacity == MAX_IDS)
        return fail(-ERANGE, "a simulated cache holds at most %d objects and ghosts", MAX_IDS - 1);
    if (!make_arrays(&grown, MAX(2 * store->id_capacity, FIRST_ID_CAPACITY))) {
        free_arrays(&grown);
        return fail(-ENOMEM, "out of memory (simulate fewer or smaller caches in one run)");
    }

    if (store->objects)
        copy_arrays(&grown, store);
    free_arrays(store);
    *store = grown;
    return 0;
}

int store_init(struct store *store, const struct object_policy *object_policy)
{
    store->object_policy = object_policy;
    store->extra_bytes = object_policy->extra_bytes;
    store->id_limit = 1;

    int rc = grow(store);
    if (rc < 0)
        return rc;

    store->state = calloc(1, MAX(object_policy->state_bytes, 1));
    return store->state ? 0 : fail_no_memory();
}

void store_destroy(struct store *store)
{
    free_arrays(store);
    heap_free(&store->expiry_queue);
    free(store->state);
}

int store_add(struct store *store, uint64_t key, uint64_t tag, struct object **object)
{
    uint32_t id = store->free_ids;

    if (id) {
        store->free_ids = store->objects[id].position;
    } else {
        int rc = store->id_limit < store->id_capacity ? 0 : grow(store);
        if (rc < 0)
            return rc;
        id = store->id_limit++;
    }

    *object = &store->objects[id];
    **object = (struct object){.key = key};
    fill_slot(store, id, tag);
    if (store->extra_bytes)
        memset(store_extra(store, *object), 0, store->extra_bytes);
    return 0;
}

void store_compact_queue(struct store *store, struct id_queue *queue)
{
    uint32_t kept_end = queue->first;
    struct object *object = NULL;

    for (uint32_t position = queue->first; (object = store_seek(store, queue, &position, false));
         position++) {
        *id_queue_at(queue, kept_end) = store_id(store, object);
        object->position = kept_end++;
    }
    queue->end = kept_end;
}

static inline void forget(struct store *store, struct object *object)
{
    empty_slot(store, object);
    store_unlink(store, object);
    object->presence = OBJECT_FREE;
    object->position = store->free_ids;
    store->free_ids = store_id(store, object);
}

void store_schedule_expiry(struct store *store, const struct object *object)
{
    if (heap_has(&store->expiry_queue, store_id(store, object)))
        return;
    heap_put(&store->expiry_queue, store_id(store, object), object->expiry);
    store->counts->expiry_queue_updates += store->expiry_queue_is_real;
}

void store_cancel_expiry(struct store *store, const struct object *object)
{
    if (!heap_has(&store->expiry_queue, store_id(store, object)))
        return;
    heap_remove(&store->expiry_queue, store_id(store, object));
    store->counts->expiry_queue_updates += store->expiry_queue_is_real;
}

static inline void remove_resident(struct store *store, struct object *object, bool is_eviction)
{
    if (store->object_policy->leave)
        store->object_policy->leave(store, object);
    store->resident_weight -= object->weight;
    store->resident_objects--;

    if (store_has_expired(store, object)) {
        store->counts->expirations++;
        store->counts->overdue_seconds += store->now - object->expiry;
    } else {
        store->counts->evictions += is_eviction;
    }
    if (object->expiry)
        store_cancel_expiry(store, object);
}

void store_remove(struct store *store, struct object *object)
{
    remove_resident(store, object, false);
    forget(store, object);
}

void store_evict(struct store *store, struct object *object)
{
    store->queues[object->queue].drops_keys = true;
    remove_resident(store, object, true);
    forget(store, object);
}

void store_evict_to_ghost(struct store *store, struct object *object, unsigned ghost_queue)
{
    remove_resident(store, object, true);
    object->presence = OBJECT_GHOST;
    store_push(store, ghost_queue, object);
}

void store_trim_ghosts(struct store *store, unsigned ghost_queue, uint64_t weight)
{
    store->queues[ghost_queue].drops_keys = true;
    while (store->queue_weights[ghost_queue] > weight)
        forget(store, store_oldest(store, ghost_queue));
}
