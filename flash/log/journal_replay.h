/* Restores the segment table from the journal, and tells which records the journal calls dead. */
#pragma once

#include "flash/journal/journal_reader.h"
#include "flash/journal/live_bitmap.h"
#include "flash/log/segment_table.h"

struct journal_replay;

struct replay_findings {
    uint64_t damaged_sectors;
    struct clock_stamp stamp; /* the latest */
};

/* Fills a new table and starts it. A segment that was still open comes back sealed, with the
 * table's last_sequence as its seal_order, and after a crash with unsummarized records up to its
 * capacity. Dead
 * records are gathered in batches of about `scratch_bytes`, and the journal is read once for each.
 */
int journal_replay_new(const struct volume *volume, struct io_queue *queue,
                       struct segment_table *table, size_t scratch_bytes,
                       struct replay_findings *findings, struct journal_replay **result);
void journal_replay_free(struct journal_replay *replay);

/* Gives the segments from the newest to the oldest, each with the granules of its dead records.
 * Returns 1, 0 after the last, or -ENOMEM. The caller may release a segment that it has been given.
 */
int journal_replay_next(struct journal_replay *replay, struct segment **segment,
                        const struct live_bitmap **dead);
