/* One worker's share of the counters that `stats` reports. */
#pragma once

#include "base/single_writer_counter.h"
#include "edge/memcached/rules.h"

/* Each `MISSES` follows its `HITS`. */
enum memcached_counter {
    MC_COUNT_CURRENT_CONNECTIONS,
    MC_COUNT_CONNECTIONS,
    MC_COUNT_GETS,
    MC_COUNT_SETS,
    MC_COUNT_FLUSHES,
    MC_COUNT_TOUCHES,
    MC_COUNT_META,
    MC_COUNT_GET_HITS,
    MC_COUNT_GET_MISSES,
    MC_COUNT_DELETE_HITS,
    MC_COUNT_DELETE_MISSES,
    MC_COUNT_INCREMENT_HITS,
    MC_COUNT_INCREMENT_MISSES,
    MC_COUNT_DECREMENT_HITS,
    MC_COUNT_DECREMENT_MISSES,
    MC_COUNT_CAS_HITS,
    MC_COUNT_CAS_MISSES,
    MC_COUNT_CAS_CONFLICTS,
    MC_COUNT_TOUCH_HITS,
    MC_COUNT_TOUCH_MISSES,
    MC_COUNT_TOO_LARGE,
    MC_COUNT_NO_MEMORY,
    MC_COUNT_BYTES_READ,
    MC_COUNT_BYTES_WRITTEN,
    MC_COUNT_ITEMS,
    MC_COUNT_KINDS
};

struct memcached_counters {
    _Atomic uint64_t counts[MC_COUNT_KINDS]; /* relaxed; one thread writes */
};

static inline void memcached_count(struct memcached_counters *counters, enum memcached_counter kind,
                                   uint64_t amount)
{
    single_writer_add(&counters->counts[kind], amount);
}

/* Counts a command with a key that was carried out. */
void memcached_count_command(struct memcached_counters *counters, const struct command *command,
                             const struct decision *decision);

/* Returns the counter's name in `stats`. */
const char *memcached_counter_name(enum memcached_counter kind);
