/* A segment is the log's unit of allocation and reclaim.
 *
 * While it is open, its plain fields belong to its partition's lock, and afterwards to the log's
 * table lock (see flash/log/log.h). Readers hold no lock. Within a grace period they may use the
 * atomics, and `ec`, of a segment whose sequence they found not to be 0. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/erasure.h"

#define EXTENT_LOST UINT32_MAX
#define NEVER_EXPIRES UINT32_MAX

/* Set in a segment's `readers`, from 0, while it is freed without being evicted. */
#define READERS_BARRED (1U << 31)

/* An extent is a member number in the high 6 bits and an index on that device in the rest. */
static inline uint32_t extent_make(unsigned member, uint32_t index)
{
    return (uint32_t)member << 26 | index;
}

static inline unsigned extent_member(uint32_t extent)
{
    return extent >> 26;
}

static inline uint32_t extent_index(uint32_t extent)
{
    return extent & ((1U << 26) - 1);
}

/* A record's bytes in its segment; a size of 0 means none. */
struct span {
    uint32_t offset;
    uint32_t size;
};

enum segment_state {
    SEGMENT_FREE,
    SEGMENT_OPEN,
    SEGMENT_FLUSHING, /* sealed, with writes still under way */
    SEGMENT_SEALED,
};

/* Whether recovery has put a segment's records into the index. */
enum segment_loading { SEGMENT_LOADED, SEGMENT_AWAITS_LOADING, SEGMENT_IS_LOADING };

/* Partitions append to neighbouring slots at once, so each has cache lines of its own. */
struct segment {
    /* Unless noted, the atomics are seq_cst. */
    _Alignas(64) _Atomic uint64_t sequence; /* 0 while free; never repeats */
    _Atomic uint32_t *extents;              /* K data, then P parity; a rebuild replaces one */
    _Atomic uint32_t appended;              /* the bytes that may be read; stored with release */
    _Atomic uint32_t written;      /* those of them on the devices; the rest are in write buffers */
    _Atomic uint32_t expiry;       /* when its last record expires */
    _Atomic uint32_t first_expiry; /* when its first live record may; 0 if none does */
    _Atomic uint32_t live;         /* its records that the index holds */
    _Atomic uint32_t fragment_refs;    /* the runs of fragments in it that belong to a value */
    atomic_uint readers;               /* readers and writers of fragments in this slot */
    _Atomic(enum segment_state) state; /* stored under the table lock */
    atomic_bool has_dead;              /* set before the journal is told of a dead record */
    atomic_bool has_fragments;         /* which `live` does not count */
    atomic_bool reclaiming;            /* the journal already calls it free */
    atomic_bool is_hidden;             /* gets miss its records until the recovery ends */
    _Atomic uint8_t loading;           /* an enum segment_loading */
    struct ec_params ec;

    uint8_t stream;
    uint8_t partition;
    bool has_unsummarized; /* records follow its last summary, because a crash cut it short */
    uint32_t slot;         /* its number in the table */
    uint32_t records;
    uint32_t smallest_record;
    uint32_t seal_time;
    struct span summary;         /* the last one; each links to the one before */
    struct span written_summary; /* the last one that is known to be on the devices */
    uint64_t journal_since;      /* all that the journal must know of it follows this position */
    uint64_t seal_order;
    struct segment *older; /* its neighbours among the sealed segments */
    struct segment *newer;
};

/* Lowers `first_expiry` to a record's expiry, which is 0 for never. */
static inline void segment_record_first_expiry(struct segment *segment, uint32_t expiry)
{
    uint32_t first = segment->first_expiry;

    while (expiry && (!first || expiry < first) &&
           !atomic_compare_exchange_weak(&segment->first_expiry, &first, expiry))
        continue;
}
