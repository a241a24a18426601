/* The cache's counters. Adding is cheap from any thread; reading sums over the threads. */
#pragma once

#include <stdatomic.h>

#include "base/bytes.h"
#include "base/thread.h"

/* engine/api/stats.c names and describes each. They follow the statistics' public names, in which
 * "carried" means reinserted, "copies" promotions, and "upkeep" background work. */
enum counter {
    COUNT_DRAM_HITS,
    COUNT_FLASH_HITS,
    COUNT_MISSES,
    COUNT_SETS,
    COUNT_SET_BYTES,
    COUNT_DELETES,
    COUNT_ADMITTED_OBJECTS,
    COUNT_ADMITTED_BYTES,
    COUNT_CARRIED_OBJECTS,
    COUNT_GHOST_HITS,
    COUNT_DRAM_COPIES,
    COUNT_FILTERED_BYTES,
    COUNT_COALESCED_BYTES,
    COUNT_REWRITTEN_BYTES,

    COUNT_REJECTED_OBJECTS,
    COUNT_REJECTED_BYTES,
    COUNT_SHORT_LIVED_OBJECTS,
    COUNT_OVER_BUDGET_OBJECTS,
    COUNT_REPLACED_OBJECTS,
    COUNT_DELETED_OBJECTS,
    COUNT_EXPIRED_OBJECTS,
    COUNT_EVICTED_OBJECTS,
    COUNT_INDEX_EVICTED_OBJECTS,
    COUNT_JOURNAL_EVICTED_OBJECTS,
    COUNT_DISPLACED_OBJECTS,
    COUNT_LOST_OBJECTS,
    COUNT_OVERSIZED_SETS,
    COUNT_KEY_COLLISIONS,

    COUNT_EXPIRED_SEGMENTS,
    COUNT_EMPTIED_SEGMENTS,
    COUNT_EVICTED_SEGMENTS,

    /* These add up to flash_bytes_written. */
    COUNT_VALUE_BYTES_WRITTEN,
    COUNT_HEADER_BYTES_WRITTEN,
    COUNT_PADDING_BYTES_WRITTEN,
    COUNT_SUMMARY_BYTES_WRITTEN,
    COUNT_PARITY_BYTES_WRITTEN,
    COUNT_JOURNAL_BYTES_WRITTEN,
    COUNT_SUPERBLOCK_BYTES_WRITTEN,
    COUNT_CARRIED_BYTES_WRITTEN,
    COUNT_REBUILD_BYTES_WRITTEN,

    COUNT_FLASH_READS,
    COUNT_FLASH_BYTES_READ,
    COUNT_UPKEEP_READS,
    COUNT_UPKEEP_BYTES_READ,
    COUNT_CHECKSUM_FAILURES,
    COUNT_RECONSTRUCTED_READS,
    COUNT_HEDGED_READS,
    COUNT_REBUILT_EXTENTS,
    COUNT_RECOVERED_OBJECTS,
    COUNT_DAMAGED_JOURNAL_SECTORS,
    COUNT_WRITE_STALLS,

    COUNTER_KINDS
};

struct counters {
    struct {
        _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t values[COUNTER_KINDS]; /* relaxed */
    } shards[THREAD_SHARDS];
};

/* Returns what this thread's shard had counted before. */
static inline uint64_t count(struct counters *counters, enum counter counter, uint64_t amount)
{
    return atomic_fetch_add_explicit(&counters->shards[thread_shard()].values[counter], amount,
                                     memory_order_relaxed);
}

static inline uint64_t counters_total(struct counters *counters, enum counter counter)
{
    uint64_t total = 0;

    for (unsigned shard = 0; shard < THREAD_SHARDS; shard++)
        total +=
            atomic_load_explicit(&counters->shards[shard].values[counter], memory_order_relaxed);
    return total;
}
