/* Watches: each notices any set or delete of one key, which is what makes a store conditional.
 *
 * They go by the whole hash, not by a version, so a value that changes and changes back is noticed,
 * and no other key's change is. A watch and its chain are guarded by the index lock of its hash. */
#pragma once

#include <stdbool.h>
#include <sys/queue.h>

#include "engine/index/index.h"

struct watch {
    uint64_t hash;
    bool is_intact; /* and so in its chain */
    LIST_ENTRY(watch) link;
};

/* A chain is chosen by a hash's high bits, as a lock is. */
enum { WATCH_CHAIN_BITS = 9 };
_Static_assert(1 << WATCH_CHAIN_BITS >= INDEX_MAX_SHARDS, "one lock must cover a whole chain");

/* Starts zeroed. */
struct watches {
    LIST_HEAD(watch_chain, watch) chains[1 << WATCH_CHAIN_BITS];
};

static inline struct watch_chain *watches_chain(struct watches *watches, uint64_t hash)
{
    return &watches->chains[hash >> (64 - WATCH_CHAIN_BITS)];
}

static inline void watch_start(struct watch *watch, struct watches *watches)
{
    if (!watch->is_intact)
        LIST_INSERT_HEAD(watches_chain(watches, watch->hash), watch, link);
    watch->is_intact = true;
}

static inline void watch_stop(struct watch *watch)
{
    if (watch->is_intact)
        LIST_REMOVE(watch, link);
    watch->is_intact = false;
}

static inline void watches_note_change(struct watches *watches, uint64_t hash)
{
    struct watch *next = LIST_FIRST(watches_chain(watches, hash));

    while (next) {
        struct watch *watch = next;

        next = LIST_NEXT(watch, link);
        if (watch->hash == hash)
            watch_stop(watch);
    }
}
