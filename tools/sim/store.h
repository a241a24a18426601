/* The objects of a simulated cache, by key, and the queues that a policy keeps them in. A ghost is
 * a key that is remembered after its eviction; it takes none of the capacity.
 *
 * A pointer to an object or its extra bytes lasts until the next key arrives; an id, until the
 * object is forgotten. */
#pragma once

#include "base/hash.h"
#include "base/heap.h"
#include "tools/sim/bucket.h"
#include "tools/sim/id_queue.h"
#include "tools/sim/sim_types.h"

/* A policy numbers its queues from 1. */
enum { NO_QUEUE = 0, STORE_QUEUES = 8 };

/* How many positions ahead a walk along a queue prefetches. */
enum { STORE_LOOKAHEAD = 32 };

enum presence { OBJECT_FREE, OBJECT_ARRIVING, OBJECT_RESIDENT, OBJECT_GHOST };

struct object {
    uint64_t key;
    uint64_t weight;   /* see sim_weight */
    uint32_t slot;     /* in the hash table: the bucket times 8, plus the way */
    uint32_t position; /* in its queue; of a free object, the next free id */
    uint32_t expiry;   /* 0 is never */
    uint16_t uses;     /* the policy's; 0 on each arrival */
    uint8_t queue;
    uint8_t presence;
};

struct store {
    /* For policies to read. */
    void *state;
    const struct sim_request *request; /* the one being served */
    uint64_t clock;                    /* how many requests of any kind came before it */
    uint32_t now;                      /* in seconds */
    uint32_t first_time;               /* that of the first request */
    uint64_t capacity;
    uint64_t resident_weight;
    uint64_t resident_objects;
    uint64_t queue_weights[STORE_QUEUES];
    unsigned returned_from; /* the ghost queue that the arriving key was in, or NO_QUEUE */
    enum sim_unit unit;
    double sample_rate;

    /* Ids run from 1 to below `id_limit`. */
    struct object *objects;
    uint32_t id_limit;

    uint32_t id_capacity;
    uint32_t free_ids;
    struct id_queue queues[STORE_QUEUES];
    uint8_t *extras;
    size_t extra_bytes;
    struct key_bucket *buckets;
    uint32_t bucket_mask;
    const struct object_policy *object_policy;
    struct heap expiry_queue;
    bool expiry_queue_is_real; /* false if it only speeds up a simulated scan */
    struct sim_counts *counts;
};

/* For policies. */

static inline uint32_t store_id(const struct store *store, const struct object *object)
{
    return (uint32_t)(object - store->objects);
}

static inline void *store_extra(const struct store *store, const struct object *object)
{
    return store->extras + store_id(store, object) * store->extra_bytes;
}

/* Moves `*place` on to the first object from there, and returns that; NULL at the queue's end. */
static inline struct object *store_seek(const struct store *store, const struct id_queue *queue,
                                        uint32_t *position, bool prefetches_buckets)
{
    for (; *position != queue->end; ++*position) {
        uint32_t id = *id_queue_at(queue, *position);
        uint32_t near_id = *id_queue_at(queue, *position + STORE_LOOKAHEAD / 2);

        __builtin_prefetch(&store->objects[*id_queue_at(queue, *position + STORE_LOOKAHEAD)]);
        if (prefetches_buckets)
            __builtin_prefetch(&store->buckets[store->objects[near_id].slot / 8]);
        if (id)
            return &store->objects[id];
    }
    return NULL;
}

/* NULL after the newest of a queue. */
static inline struct object *store_newer(const struct store *store, const struct object *object)
{
    return store_seek(store, &store->queues[object->queue], &(uint32_t){object->position + 1},
                      true);
}

/* NULL for an empty queue. */
static inline struct object *store_oldest(struct store *store, unsigned queue)
{
    struct id_queue *ring = &store->queues[queue];
    uint32_t first = ring->first;
    struct object *oldest = store_seek(store, ring, &first, ring->drops_keys);

    ring->first = first;
    return oldest;
}

static inline void store_unlink(struct store *store, struct object *object)
{
    if (object->queue == NO_QUEUE)
        return;

    struct id_queue *ring = &store->queues[object->queue];
    *id_queue_at(ring, object->position) = 0;
    ring->first += object->position == ring->first;
    store->queue_weights[object->queue] -= object->weight;
    object->queue = NO_QUEUE;
}

void store_compact_queue(struct store *store, struct id_queue *queue);

/* Makes an object the newest of `queue`, wherever it was. */
static inline void store_push(struct store *store, unsigned queue, struct object *object)
{
    struct id_queue *ring = &store->queues[queue];

    store_unlink(store, object);
    if (ring->end - ring->first > ring->mask)
        store_compact_queue(store, ring);

    object->position = ring->end++;
    *id_queue_at(ring, object->position) = store_id(store, object);
    store->queue_weights[queue] += object->weight;
    object->queue = (uint8_t)queue;
}

void store_evict(struct store *store, struct object *object);
void store_evict_to_ghost(struct store *store, struct object *object, unsigned ghost_queue);

/* Forgets the oldest ghosts of a queue until it weighs at most `weight`. */
void store_trim_ghosts(struct store *store, unsigned ghost_queue, uint64_t weight);

/* For the object cache. */

/* `store` starts zeroed. Call store_destroy afterwards, also after a failure. */
int store_init(struct store *store, const struct object_policy *object_policy);
void store_destroy(struct store *store);

/* Keys are hashes or small numbers, so one multiplication spreads them well enough. */
static inline uint64_t store_tag(uint64_t key)
{
    return key * UINT64_C(0x9e3779b97f4a7c15);
}

static inline uint32_t store_first_bucket_index(const struct store *store, uint64_t tag)
{
    return (uint32_t)(tag >> 32) & store->bucket_mask;
}

static inline const struct key_bucket *store_first_bucket(const struct store *store, uint64_t tag)
{
    return &store->buckets[store_first_bucket_index(store, tag)];
}

/* The resident object or ghost of a key, or NULL. */
static inline struct object *store_find(const struct store *store, uint64_t key, uint64_t tag)
{
    for (uint32_t step = 0; step <= store->bucket_mask; step++) {
        const struct key_bucket *bucket =
            &store->buckets[(store_first_bucket_index(store, tag) + step) & store->bucket_mask];

        for (uint64_t match = bucket_match(bucket, bucket_tag(tag)); match; match &= match - 1) {
            struct object *object = &store->objects[bucket->ids[bucket_way(match)]];
            if (object->key == key)
                return object;
        }
        if (!bucket_has_overflowed(bucket))
            break;
    }
    return NULL;
}

/* Makes an object for a key that has none. */
int store_add(struct store *store, uint64_t key, uint64_t tag, struct object **object);

/* Takes out a resident object that was deleted or has expired. */
void store_remove(struct store *store, struct object *object);

static inline bool store_has_expired(const struct store *store, const struct object *object)
{
    return object->expiry && object->expiry <= store->now;
}

/* These add an object to the expiry queue and remove it. Repeating either does nothing. The
 * object's id must have been reserved with heap_reserve. */
void store_schedule_expiry(struct store *store, const struct object *object);
void store_cancel_expiry(struct store *store, const struct object *object);
