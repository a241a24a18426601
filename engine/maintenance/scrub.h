/* A scrub reads and verifies every live record of a segment, and its parity. It writes nothing.
 * `weir check` runs it. */
#pragma once

#include "flash/journal/live_bitmap.h"
#include "flash/log/segment_table.h"

struct scrub_findings {
    uint64_t objects; /* live according to the journal; some may have expired */
    uint64_t object_bytes;
    uint64_t damaged_objects;
    uint64_t mendable_records; /* damaged on a device, but intact through parity */
    uint64_t damaged_summaries;
    uint64_t inconsistent_stripes;
};

/* Adds to `findings`. Fails only when out of memory. */
int scrub_segment(struct volume *volume, struct io_queue *queue, const struct segment_table *table,
                  const struct segment *segment, const struct live_bitmap *dead,
                  struct scrub_findings *findings);
