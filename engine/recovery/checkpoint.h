/* Snapshots keep the journal bounded: each describes one segment anew, with which of its records
 * the index holds, so that everything older about that segment can be dropped. */
#pragma once

#include "engine/reclaim/allocator.h"
#include "flash/journal/live_bitmap.h"

/* All of it under the space's lock. */
struct snapshots {
    struct space *space;
    struct granules live;
    uint64_t part_start; /* of the journal part that the pass is for */
    uint32_t next_slot;
};

int snapshots_init(struct snapshots *snapshots, struct space *space);
void snapshots_destroy(struct snapshots *snapshots);

/* Enters a segment in the journal, with the dead records that `snapshots->live` implies, as the
 * whole of its history from `since` on. A segment that the journal cannot afford is reclaimed
 * instead, and the result is then false. */
bool snapshots_enter(struct snapshots *snapshots, struct segment *segment, uint64_t since);

/* Takes one snapshot, or drops the journal's previous part if none is left to take. It takes the
 * space's lock itself. Call it while the journal is under pressure. */
void snapshots_advance(struct snapshots *snapshots);

/* For whoever fills the journal, holding no lock: lends a hand if the background is behind. */
static inline void snapshots_help(struct snapshots *snapshots)
{
    while (journal_pressure(snapshots->space->catalog->journal) == JOURNAL_NEEDS_SNAPSHOTS)
        snapshots_advance(snapshots);
}
