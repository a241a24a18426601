/* Keeps the journal short by dividing it into generations, and decides when the next one begins.
 *
 * Entries go to the current generation. Once every segment has a checkpoint there (its description
 * and its dead records), the previous generation is no longer needed, and the journal can move to a
 * new one. Recovery drops a segment whose history reaches into a generation that is gone or
 * damaged, so late checkpoints can lose cached data, but never bring back stale data.
 *
 * Only journal.c uses this module. */
#pragma once

#include "flash/journal/sector_writer.h"

/* The memory that an open has for replaying the journal. An index that grows leaves more of it, as
 * long as the segments have fewer records than it can take. */
struct replay_memory {
    uint64_t least_bytes;
    uint64_t index_growth; /* in entries */
};

static inline uint64_t replay_memory_bytes(struct replay_memory memory, uint64_t records)
{
    enum { LEAST_BYTES_PER_INDEX_ENTRY = 8 };

    return memory.least_bytes +
           (memory.index_growth - MIN(records, memory.index_growth)) * LEAST_BYTES_PER_INDEX_ENTRY;
}

enum journal_pressure {
    JOURNAL_PRESSURE_NONE,
    JOURNAL_PRESSURE_LOW,
    JOURNAL_PRESSURE_HIGH, /* writers should help */
};

struct generations {
    struct volume *volume;

    /* seq_cst; stored under `write_lock`, and only when they change. */
    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t position;
    atomic_int pressure;
    atomic_bool active; /* the superblocks name this journal, and not the last run's */

    /* Of the current generation's checkpoints; seq_cst. */
    _Atomic uint64_t checkpoint_allowance;
    _Atomic uint64_t checkpoint_bytes;
    _Atomic uint64_t checkpoint_records;

    /* Held while the superblocks are updated. It may be taken under `write_lock`. */
    pthread_mutex_t move_lock;
    uint32_t named_serial; /* of the generation that the superblocks call current */

    /* Held by whoever writes to the journal. It guards the rest. */
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t write_lock;
    struct journal_generation previous;
    bool needs_previous; /* some segment's history may start there */
    bool overflowed;     /* before it was active */
    struct replay_memory replay_memory;
    uint64_t planned_sectors; /* the length after which the next generation should begin */
    struct sector_writer writer;
};

/* Begins the first generation of this open, in an area that the last run's journal does not use. */
void generations_start(struct generations *generations, struct volume *volume, uint64_t nonce);

/* ---- Holding no lock ---- */

/* Sets `size` bytes of the current generation aside for checkpoints; false if it lacks room. */
bool generations_reserve(struct generations *generations, uint64_t size);
uint64_t generations_unreserved_bytes(struct generations *generations);

/* Counts the records of a segment that is being described, to plan the next generation's length. */
void generations_count_records(struct generations *generations, uint32_t records);

/* ---- Under `write_lock` ---- */

/* Adds an entry to the current generation. If that is full, it first moves to the next. */
void generations_add(struct generations *generations, const uint8_t *entry, uint32_t size);

/* Both write what has been added. The second also closes the page, which a sync requires. */
void generations_flush(struct generations *generations);
void generations_close_page(struct generations *generations);

/* Has the superblocks name the current generation. Its page must be closed. */
int generations_activate(struct generations *generations);

/* Reports whether the current generation is long enough, and the previous one no longer needed. */
bool generations_move_is_due(const struct generations *generations);

/* ---- Under `write_lock`, which these give up during their syncs so that commits go on ---- */

/* Moves to the next generation, or finishes the move that is under way. */
void generations_move(struct generations *generations);

/* See journal_drop_previous and journal_relocate. */
void generations_drop_previous(struct generations *generations, uint64_t generation_start);
void generations_relocate(struct generations *generations);
