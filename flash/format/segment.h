/* A segment: the unit of allocation and reclaim.
 *
 * The log's owner holds one lock over all segments. Readers hold none: inside a grace period they
 * may use the atomics, and `code`, of a segment whose sequence they found not to be 0. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/erasure.h"

#define EXTENT_LOST UINT32_MAX
#define NEVER_EXPIRES UINT32_MAX

/* Set in a segment's `readers`, from 0, while it is freed for being empty. */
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

struct segment {
    /* All seq_cst, but the log stores `appended` with release, and recovery `live` relaxed. */
    _Atomic uint64_t sequence; /* 0 while free; never repeats */
    _Atomic uint32_t *extents; /* K data, then P parity; a rebuild replaces one */
    _Atomic uint32_t appended; /* bytes that may be read */
    _Atomic uint32_t written;  /* those of them that are on the devices; the rest are in buffers */
    _Atomic uint32_t expiry;   /* of its last object */
    _Atomic uint32_t live;     /* its records that the index holds */
    atomic_bool has_dead;      /* set before the journal is told of a dead record */
    atomic_uint readers;       /* of pieces in this slot, whichever segment they came for */
    struct ec_params ec;

    uint32_t slot; /* its number in the table */
    enum segment_state state;
    uint8_t stream;
    bool has_fragments;     /* which `live` does not count */
    bool has_unsummarized;  /* records follow its last summary, because a crash cut it short */
    bool reclaiming;        /* being reclaimed */
    uint32_t fragment_refs; /* of the values that have pieces in it */
    uint32_t records;
    uint32_t smallest_record;
    struct span summary;         /* the last; each links to the one before */
    struct span written_summary; /* the last that is known to be on the devices */
    uint64_t journal_since;      /* all that the journal must know of it follows this position */
    uint64_t seal_order;
    uint32_t seal_time;
    struct segment *older; /* among the sealed */
    struct segment *newer;
};
