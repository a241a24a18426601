#include "placement/miss_filter.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/hash.h"

/* An entry has a fingerprint above the tick of the last miss, and is 0 while it is empty. The ticks
 * wrap, so one in a hundred entries that have long expired passes for recent. */
enum {
    WAYS = 4,
    TICK_BITS = 12,
    TICK_MASK = (1 << TICK_BITS) - 1,
    TICKS_PER_CAPACITY = 16,
    RECENT_TICKS = 2 * TICKS_PER_CAPACITY,

    MIN_ENTRIES = 1 << 16,
    MAX_ENTRIES = 1 << 24,
};

/* All accesses are relaxed. A race may lose a miss, which only delays an admission. */
struct miss_filter {
    uint64_t tick_bytes;
    uint64_t set_count;
    _Atomic uint64_t written_bytes;
    _Atomic uint32_t entries[];
};

struct miss_filter *miss_filter_new(uint64_t capacity_bytes)
{
    uint64_t entries = capacity_bytes / MISS_FILTER_BYTES_PER_ENTRY;

    entries = entries < MIN_ENTRIES ? MIN_ENTRIES : entries > MAX_ENTRIES ? MAX_ENTRIES : entries;
    struct miss_filter *filter = calloc(1, sizeof *filter + entries * sizeof *filter->entries);
    if (!filter)
        return NULL;

    filter->tick_bytes = capacity_bytes / TICKS_PER_CAPACITY + 1;
    filter->set_count = entries / WAYS;
    return filter;
}

void miss_filter_free(struct miss_filter *filter)
{
    free(filter);
}

void miss_filter_age(struct miss_filter *filter, uint64_t written_bytes)
{
    atomic_fetch_add_explicit(&filter->written_bytes, written_bytes, memory_order_relaxed);
}

bool miss_filter_record(struct miss_filter *filter, uint64_t hash)
{
    /* The caller's hash may be the one that chose the bucket, whose high bits vary little here. */
    uint64_t mixed = hash_mix(hash);
    _Atomic uint32_t *set = &filter->entries[hash_reduce(mixed, filter->set_count) * WAYS];
    uint32_t fingerprint = (uint32_t)mixed >> TICK_BITS;
    uint64_t written = atomic_load_explicit(&filter->written_bytes, memory_order_relaxed);
    uint32_t now = (uint32_t)(written / filter->tick_bytes) & TICK_MASK;

    /* The set is in order of the last miss: each entry moves down until the object's old one, or
     * the last, drops out. */
    fingerprint += !fingerprint;
    uint32_t entry = fingerprint << TICK_BITS | now;
    for (size_t way = 0; way < WAYS; way++) {
        entry = atomic_exchange_explicit(&set[way], entry, memory_order_relaxed);
        if (entry >> TICK_BITS == fingerprint)
            return ((now - entry) & TICK_MASK) < RECENT_TICKS;
    }
    return false;
}
