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
struct watch_table {
    LIST_HEAD(watch_chain, watch) chains[1 << WATCH_CHAIN_BITS];
};

static inline struct watch_chain *watch_table_chain(struct watch_table *watch_table, uint64_t hash)
{
    return &watch_table->chains[hash >> (64 - WATCH_CHAIN_BITS)];
}

static inline void watch_start(struct watch *watch, struct watch_table *watch_table)
{
    if (!watch->is_intact)
        LIST_INSERT_HEAD(watch_table_chain(watch_table, watch->hash), watch, link);
    watch->is_intact = true;
}

static inline void watch_stop(struct watch *watch)
{
    if (watch->is_intact)
        LIST_REMOVE(watch, link);
    watch->is_intact = false;
}

static inline void watch_table_on_change(struct watch_table *watch_table, uint64_t hash)
{
    struct watch *next = LIST_FIRST(watch_table_chain(watch_table, hash));

    while (next) {
        struct watch *watch = next;

        next = LIST_NEXT(watch, link);
        if (watch->hash == hash)
            watch_stop(watch);
    }
}
