/* Replays the journal that the last run left: restores the segment table, and keeps the tombstones
 * of each segment in memory.
 *
 * That takes one pass over the journal. Only if the tombstones exceed the memory that the replay is
 * given does it read the journal again, once for each batch of segments that fits.
 *
 * One thread at a time may use a replay. */
#pragma once

#include "flash/journal/journal_reader.h"
#include "flash/journal/live_bitmap.h"
#include "flash/log/segment_table.h"

struct journal_replay;

struct replay_findings {
    uint64_t damaged_sectors;
    struct clock_stamp stamp; /* the latest */
    uint64_t key_tombstones;  /* left by a background recovery that did not finish */
    uint64_t tombstone_bytes; /* the memory that all tombstones take */
    bool is_in_batches;
};

/* Fills a new table and starts it. A segment that was still open comes back sealed, with the
 * table's last_sequence as its seal_order. After a crash it is also marked as having unsummarized
 * records up to its capacity. `queue` serves this call and any later batch. */
int journal_replay_new(const struct volume *volume, struct io_queue *queue,
                       struct segment_table *table, size_t memory_bytes,
                       struct replay_findings *findings, struct journal_replay **result);
void journal_replay_free(struct journal_replay *replay);

/* Lowers the replay's memory right after journal_replay_new, and updates the findings. */
void journal_replay_shrink(struct journal_replay *replay, size_t memory_bytes,
                           struct replay_findings *findings);

/* Visits the key tombstones. It comes before any call for a segment. Returns 0 or -ENOMEM. */
int journal_replay_keys(struct journal_replay *replay,
                        void (*visit)(void *context, uint64_t key_tombstone), void *context);

/* Resets `dead`, and sets the granules in which a segment's dead records start. A replay that is in
 * batches must be asked from the newest segment to the oldest. Returns 0 or -ENOMEM. */
int journal_replay_dead(struct journal_replay *replay, const struct segment *segment,
                        struct live_bitmap *dead);

/* Gives the segments from the newest to the oldest, each with the result of journal_replay_dead.
 * Returns 1, 0 after the last, or -ENOMEM. The caller may release a segment that it has been given.
 */
int journal_replay_next(struct journal_replay *replay, struct segment **segment,
                        const struct live_bitmap **dead);

/* A lower bound on the live records of all segments; 0 for a replay in batches. */
uint64_t journal_replay_least_live(const struct journal_replay *replay);

/* Enters all that the replay found in a new journal, so that the old one is no longer needed even
 * though no segment has been read yet. It does nothing and returns false if the replay is in
 * batches, or if that would take more than half of the journal's room for checkpoints. */
bool journal_replay_copy(struct journal_replay *replay, struct journal *journal);
