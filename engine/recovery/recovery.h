/* Recovery rebuilds the index from the journal and the segments' summaries. It replays the journal
 * once, and then several threads load the segments, the newest first.
 *
 * Normally the open waits for that. Each segment gets a checkpoint in a new journal, and the old
 * journal counts until the new one is whole, so a crash loses nothing.
 *
 * In the background, the open only copies what it replayed to the new journal, and the cache serves
 * while the segments are loaded. A set or delete cannot know whether its key has a record that is
 * still to come, so it enters a key tombstone. The loaders skip the records of such keys, and so
 * does the next recovery if this one is cut short. Once every segment's dead records are in the
 * journal, the key tombstones are cancelled.
 *
 * A crash in the middle of a set can leave two live records of a key, and the newer is then in a
 * segment with unsummarized records. Whichever is loaded first stands. A get must not return it
 * until the journal calls the other dead, or else its expiry or another crash would uncover the
 * other. So a background recovery loads those segments first, and hides them until it ends.
 */
#pragma once

#include "engine/reclaim/reclaimer.h"

struct recovery;

struct recovery_config {
    struct reclaimer *reclaimer;
    struct volume *volume; /* NULL without devices */
    size_t dram_bytes;     /* the least size of the DRAM tier, from which it borrows memory */
    size_t spare_bytes;    /* of the memory budget, which nothing else uses */
    bool in_background;
};

/* Starts the segment table, warm if the volume has contents, and takes the devices over. No other
 * thread may use the cache yet. The result is NULL unless segments remain to be loaded. */
int recovery_open(const struct recovery_config *config, struct recovery **result);

/* Each of these does nothing for NULL. */

/* Begins to load the remaining segments, once the rest of the cache is running. */
void recovery_start(struct recovery *recovery);

/* Waits until every segment has been loaded. The caller holds no lock. */
void recovery_wait(struct recovery *recovery);

/* Declares the records of the remaining segments dead, and waits until the recovery has ended. */
void recovery_discard(struct recovery *recovery);

/* Ends the threads, and leaves the remaining segments to the next open. */
void recovery_stop(struct recovery *recovery);

/* No other thread may use the cache any more. */
void recovery_free(struct recovery *recovery);
