/* Restores the segment table from the journal, and tells which records the journal calls dead. */
#pragma once

#include "flash/journal/journal_reader.h"
#include "flash/journal/live_bitmap.h"
#include "flash/log/segment_table.h"

struct restore;

struct restore_findings {
    uint64_t damaged_sectors;
    struct clock_stamp stamp; /* the latest */
};

/* Fills a new table and starts it. A segment that was still open comes back sealed, with the
 * table's last_sequence as its seal_order, and after a crash with a tail up to its capacity. Dead
 * records are gathered in batches of about `scratch_bytes`, and the journal is read once for each.
 */
int restore_new(const struct volume *volume, struct io_queue *queue, struct table *table,
                size_t scratch_bytes, struct restore_findings *findings, struct restore **result);
void restore_free(struct restore *restore);

/* Gives the segments from the newest to the oldest, each with the granules of its dead records.
 * Returns 1, 0 after the last, or -ENOMEM. The caller may release a segment that it has been given.
 */
int restore_next(struct restore *restore, struct segment **segment, const struct granules **dead);
