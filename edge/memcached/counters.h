/* The counters that `stats` reports, as one thread keeps them. */
#pragma once

#include "base/single_writer_counter.h"
#include "edge/memcached/rules.h"

/* Each `MISSES` follows its `HITS`. */
enum tally_kind {
    TALLY_CURRENT_CONNECTIONS,
    TALLY_CONNECTIONS,
    TALLY_GETS,
    TALLY_SETS,
    TALLY_FLUSHES,
    TALLY_TOUCHES,
    TALLY_META,
    TALLY_GET_HITS,
    TALLY_GET_MISSES,
    TALLY_DELETE_HITS,
    TALLY_DELETE_MISSES,
    TALLY_INCREMENT_HITS,
    TALLY_INCREMENT_MISSES,
    TALLY_DECREMENT_HITS,
    TALLY_DECREMENT_MISSES,
    TALLY_CAS_HITS,
    TALLY_CAS_MISSES,
    TALLY_CAS_CONFLICTS,
    TALLY_TOUCH_HITS,
    TALLY_TOUCH_MISSES,
    TALLY_TOO_LARGE,
    TALLY_NO_MEMORY,
    TALLY_BYTES_READ,
    TALLY_BYTES_WRITTEN,
    TALLY_ITEMS,
    TALLY_KINDS
};

struct tally {
    _Atomic uint64_t counts[TALLY_KINDS]; /* relaxed; one thread writes */
};

static inline void tally_add(struct tally *tally, enum tally_kind kind, uint64_t amount)
{
    single_writer_add(&tally->counts[kind], amount);
}

/* Counts a command with a key that was carried out. */
void tally_command(struct tally *tally, const struct command *command,
                   const struct decision *decision);

/* memcached's name for it. */
const char *tally_name(enum tally_kind kind);
