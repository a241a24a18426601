/* Where a value lies, read from the index itself: a get would change what it measures. */
#pragma once

#include "engine/weir.h"
#include "flash/format/segment.h"

struct residence {
    const struct segment *segment; /* NULL unless the index points into one; the rest is then 0 */
    uint64_t sequence;
    uint32_t offset;
    bool is_listed; /* by a summary that has reached the devices */
};

/* Keys are those of tests/support/cache.h. */
struct residence residence_of(weir *cache, uint64_t key);

struct spot {
    const char *path;
    uint64_t offset;
};

/* Where a byte of a segment lies. `path` belongs to the cache. */
struct spot spot_in_segment(weir *cache, const struct segment *segment, uint32_t offset);

/* The sector of the journal's current part that is being filled, and where one copy of one lies. */
uint32_t journal_open_sector(weir *cache);
struct spot spot_in_journal(weir *cache, uint32_t sector, unsigned copy);
