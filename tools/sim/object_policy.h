/* An object-level policy: the order in which a store's objects leave. Lookup, sizes, sets, deletes
 * and TTLs are the object cache's business. policies/lru.c is the shortest example.
 *
 * For a key that is not resident the calls are: arrive; evict, until the object fits; insert. */
#pragma once

#include <stddef.h>

struct object;
struct store;

struct object_policy {
    unsigned queues;    /* the highest that it uses */
    size_t state_bytes; /* of store->state, which starts zeroed */
    size_t extra_bytes; /* for each object, at store_extra(); zeroed when a key arrives anew */

    /* These three may be NULL. stop follows also a start that failed. */
    int (*start)(struct store *store, const char *parameter);
    void (*stop)(struct store *store);
    void (*arrive)(struct store *store, struct object *object);

    /* Calls store_evict or store_evict_to_ghost, or moves toward doing so in a later call. The
     * store is not empty. */
    void (*evict)(struct store *store);

    /* The only call that may need memory, and so fail. */
    int (*insert)(struct store *store, struct object *object);

    /* A get that hit, or a set that replaced the value and perhaps its weight. May be NULL. */
    void (*use)(struct store *store, struct object *object);

    /* An object stops being resident, for whatever reason, eviction too. The store then takes it
     * out of its queue. May be NULL. */
    void (*leave)(struct store *store, struct object *object);
};
