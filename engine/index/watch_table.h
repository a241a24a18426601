/* A watch notices any set or delete of one key, which is what makes a store conditional.
 *
 * Watches go by the whole hash, not by a version, so a value that changes and changes back is
 * noticed, and no other key's change is. A watch and its chain are guarded by the index lock of its
 * hash: chains and locks are both chosen by a hash's high bits, and there are at least as many
 * chains as locks. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

struct watch {
    uint64_t hash;
    bool is_intact; /* it has seen no change, and is in its chain */
    LIST_ENTRY(watch) link;
};

LIST_HEAD(watch_chain, watch);

enum { LEAST_WATCH_CHAIN_BITS = 9 };

struct watch_table {
    struct watch_chain *chains; /* starts zeroed */
    unsigned chain_bits;
};

static inline struct watch_chain *watch_table_chain(struct watch_table *table, uint64_t hash)
{
    return &table->chains[hash >> (64 - table->chain_bits)];
}

static inline void watch_start(struct watch *watch, struct watch_table *table)
{
    if (!watch->is_intact)
        LIST_INSERT_HEAD(watch_table_chain(table, watch->hash), watch, link);
    watch->is_intact = true;
}

static inline void watch_stop(struct watch *watch)
{
    if (watch->is_intact)
        LIST_REMOVE(watch, link);
    watch->is_intact = false;
}

static inline void watch_table_on_change(struct watch_table *table, uint64_t hash)
{
    struct watch *next = LIST_FIRST(watch_table_chain(table, hash));

    while (next) {
        struct watch *watch = next;

        next = LIST_NEXT(watch, link);
        if (watch->hash == hash)
            watch_stop(watch);
    }
}
