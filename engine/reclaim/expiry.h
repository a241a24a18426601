/* An expired object keeps its index slot until its whole segment is freed, or a get finds it. That
 * costs nothing while the index has room. Once the index is full, this module looks for such
 * objects, so that they leave before live ones are evicted. */
#pragma once

#include "engine/index/object_map.h"
#include "flash/log/log.h"

/* Where the last search stopped. Starts zeroed. */
struct expiry_cursor {
    uint32_t dram_block;
    uint32_t slot;
};

/* Removes expired objects from up to `max_segments` of the DRAM tier, and returns how many. It
 * frees no memory. */
uint64_t expiry_sweep_dram(struct object_map *map, struct expiry_cursor *cursor,
                           unsigned max_segments);

/* Removes expired objects from a few segments of the log, at the cost of reading their summaries.
 * Returns how many. The caller holds the reclaim lock. */
uint64_t expiry_sweep_log(struct object_map *map, struct log *log, struct expiry_cursor *cursor);
