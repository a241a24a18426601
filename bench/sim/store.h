/* The objects of a simulated cache, by key, and the queues that a policy keeps them in. A ghost is
 * a key that is remembered after its eviction; it takes none of the capacity.
 *
 * A pointer to an object or its extra bytes lasts until the next key arrives; an id, until the
 * object is forgotten. */
#pragma once

#include "base/hash.h"
#include "bench/sim/heap.h"
#include "bench/sim/sim.h"

/* A policy numbers its queues from 1. */
enum { NO_QUEUE = 0, STORE_QUEUES = 16 };

enum presence { OBJECT_FREE, OBJECT_ARRIVING, OBJECT_RESIDENT, OBJECT_GHOST };

struct object {
    uint64_t key;
    uint64_t weight; /* see sim_weight */
    uint32_t newer;  /* ids */
    uint32_t older;
    uint32_t expiry; /* 0 is never */
    uint16_t uses;   /* the policy's; 0 on each arrival */
    uint8_t queue;
    uint8_t presence;
};

struct store_slot {
    uint32_t tag; /* the top of the key's hash, which also gives the slot where a search starts */
    uint32_t id;  /* 0 in an empty slot */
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

    /* Ids run from STORE_QUEUES to below `id_limit`. Each lower one is the anchor of a queue, which
     * is a ring: newer than the anchor is the oldest object. */
    struct object *objects;
    uint32_t id_limit;

    uint32_t id_capacity;
    uint32_t free_ids; /* a chain through `newer` */
    uint8_t *extras;
    size_t extra_bytes;
    struct store_slot *slots; /* linear probing */
    unsigned slot_bits;
    const struct order *order;
    struct heap expiry_queue;
    bool expiry_queue_is_real; /* and not only a short cut for simulating scans */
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

/* NULL after the newest of a queue. */
static inline struct object *store_newer(const struct store *store, const struct object *object)
{
    return object->newer < STORE_QUEUES ? NULL : &store->objects[object->newer];
}

/* NULL for an empty queue. */
static inline struct object *store_oldest(const struct store *store, unsigned queue)
{
    return store_newer(store, &store->objects[queue]);
}

static inline void store_unlink(struct store *store, struct object *object)
{
    if (object->queue == NO_QUEUE)
        return;
    store->objects[object->newer].older = object->older;
    store->objects[object->older].newer = object->newer;
    store->queue_weights[object->queue] -= object->weight;
    object->queue = NO_QUEUE;
}

/* Makes an object the newest of `queue`, wherever it was. */
static inline void store_push(struct store *store, unsigned queue, struct object *object)
{
    struct object *anchor = &store->objects[queue];
    uint32_t id = store_id(store, object);

    store_unlink(store, object);
    object->newer = queue;
    object->older = anchor->older;
    store->objects[anchor->older].newer = id;
    anchor->older = id;
    store->queue_weights[queue] += object->weight;
    object->queue = (uint8_t)queue;
}

void store_evict(struct store *store, struct object *object);
void store_evict_to_ghost(struct store *store, struct object *object, unsigned ghost_queue);

/* Forgets the oldest ghosts of a queue until it weighs at most `weight`. */
void store_trim_ghosts(struct store *store, unsigned ghost_queue, uint64_t weight);

/* For the object cache. */

/* `store` starts zeroed. Call store_destroy afterwards, also after a failure. */
int store_init(struct store *store, const struct order *order);
void store_destroy(struct store *store);

static inline uint32_t store_tag(uint64_t key)
{
    return (uint32_t)(hash_mix(key) >> 32);
}

static inline struct store_slot *store_home(const struct store *store, uint32_t tag)
{
    return &store->slots[tag >> (32 - store->slot_bits)];
}

static inline struct store_slot *store_next_slot(const struct store *store, struct store_slot *slot)
{
    return &store->slots[(size_t)(slot + 1 - store->slots) & (((size_t)1 << store->slot_bits) - 1)];
}

/* The resident object or ghost of a key, or NULL. */
static inline struct object *store_find(const struct store *store, uint64_t key, uint32_t tag)
{
    for (struct store_slot *at = store_home(store, tag); at->id; at = store_next_slot(store, at))
        if (at->tag == tag && store->objects[at->id].key == key)
            return &store->objects[at->id];
    return NULL;
}

/* Makes an object for a key that has none. */
int store_add(struct store *store, uint64_t key, uint32_t tag, struct object **object);

/* Takes out a resident object that was deleted or has expired. */
void store_remove(struct store *store, struct object *object);

static inline bool store_has_expired(const struct store *store, const struct object *object)
{
    return object->expiry && object->expiry <= store->now;
}

/* Each does nothing if it has been done. An object's id must be reserved in the queue. */
void store_schedule_expiry(struct store *store, const struct object *object);
void store_cancel_expiry(struct store *store, const struct object *object);
