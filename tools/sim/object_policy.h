/* The interface of an eviction policy that works on single objects, such as LRU. The object cache
 * handles lookup, sizes, sets, deletes and TTLs for it. policies/lru.c is the shortest example.
 *
 * For a key that is not resident, the calls are `arrive`, then `evict` until the object fits, then
 * `insert`. */
#pragma once

#include <stddef.h>

struct object;
struct store;

struct object_policy {
    unsigned queues;    /* the highest queue number that it uses */
    size_t state_bytes; /* of store->state, which starts zeroed */
    size_t extra_bytes; /* for each object, at store_extra(); zeroed when a key arrives anew */

    /* `start`, `stop` and `arrive` may be NULL. `stop` is also called after a failed `start`. */
    int (*start)(struct store *store, const char *parameter);
    void (*stop)(struct store *store);
    void (*arrive)(struct store *store, struct object *object);

    /* Calls store_evict or store_evict_to_ghost, or makes progress so that a later call will. The
     * store is not empty. */
    void (*evict)(struct store *store);

    /* The only call that may need memory, and so fail. */
    int (*insert)(struct store *store, struct object *object);

    /* A get that hit, or a set that replaced the value and perhaps its weight. May be NULL. */
    void (*use)(struct store *store, struct object *object);

    /* Called when an object stops being resident for any reason, including eviction. The store then
     * takes it out of its queue. May be NULL. */
    void (*leave)(struct store *store, struct object *object);
};
