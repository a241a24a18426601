/* Checkpoints keep the journal bounded. Each restates one segment and which of its records are
 * live, so that the segment's older entries can be dropped. */
#pragma once

#include "engine/reclaim/reclaimer.h"
#include "flash/journal/live_bitmap.h"

/* Guarded by the reclaim lock. */
struct checkpointer {
    struct reclaimer *reclaimer;
    struct live_bitmap live;
    uint64_t generation_start; /* of the journal generation that the pass is for */
    uint32_t next_slot;
};

int checkpointer_init(struct checkpointer *checkpointer, struct reclaimer *reclaimer);
void checkpointer_destroy(struct checkpointer *checkpointer);

/* Enters a segment in the journal as the whole of its history from `since` on. `live` has its live
 * records, or is NULL if all are. Returns false if the journal has no room for that. The caller
 * keeps the segment from being freed. */
bool checkpoint_enter(struct reclaimer *reclaimer, struct segment *segment,
                      const struct live_bitmap *live, uint64_t since);

/* If the journal is under pressure, takes one checkpoint, or drops the previous generation when
 * none is left to take. Returns whether it did. It takes the reclaim lock. */
bool checkpointer_advance(struct checkpointer *checkpointer);

/* Reports whether checkpoints are so far behind that whoever fills the journal must slow down. If
 * any are due, it wakes the reclaim thread. */
static inline bool checkpointer_is_behind(struct checkpointer *checkpointer)
{
    enum journal_pressure pressure = journal_pressure(checkpointer->reclaimer->object_map->journal);

    if (pressure != JOURNAL_PRESSURE_NONE && !checkpointer->reclaimer->is_inline)
        reclaimer_notify(checkpointer->reclaimer);
    return pressure == JOURNAL_PRESSURE_HIGH;
}

/* Slows down a caller that holds no lock, if checkpoints are behind. It waits for one step of the
 * reclaim thread, or in inline mode takes the checkpoints itself. */
void checkpointer_keep_pace(struct checkpointer *checkpointer);
