/* Snapshots keep the journal bounded: each describes one segment anew, with which of its records
 * the index holds, so that everything older about that segment can be dropped. */
#pragma once

#include "engine/reclaim/allocator.h"
#include "flash/journal/live_bitmap.h"

/* All of it under the space's lock. */
struct checkpointer {
    struct allocator *allocator;
    struct live_bitmap live;
    uint64_t generation_start; /* of the journal part that the pass is for */
    uint32_t next_slot;
};

int checkpointer_init(struct checkpointer *checkpointer, struct allocator *allocator);
void checkpointer_destroy(struct checkpointer *checkpointer);

/* Enters a segment in the journal, with the dead records that `snapshots->live` implies, as the
 * whole of its history from `since` on. A segment that the journal cannot afford is reclaimed
 * instead, and the result is then false. */
bool checkpointer_write(struct checkpointer *checkpointer, struct segment *segment, uint64_t since);

/* Takes one snapshot, or drops the journal's previous part if none is left to take. It takes the
 * space's lock itself. Call it while the journal is under pressure. */
void checkpointer_advance(struct checkpointer *checkpointer);

/* For whoever fills the journal, holding no lock: lends a hand if the background is behind. */
static inline void checkpointer_help(struct checkpointer *checkpointer)
{
    while (journal_pressure(checkpointer->allocator->object_map->journal) == JOURNAL_PRESSURE_HIGH)
        checkpointer_advance(checkpointer);
}
