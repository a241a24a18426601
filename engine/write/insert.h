/* Intake: the way of an object from a set, through the DRAM FIFO, to the log or out of the cache.
 *
 * The thread that finds the FIFO full drains a batch from its tail, so writers pay for the room
 * that they need and wait when the devices are behind. Nothing here commits the journal. */
#pragma once

#include "admission/admission.h"
#include "engine/reclaim/allocator.h"

struct intake {
    /* Constant. */
    struct catalog *catalog;
    struct space *space;
    struct admission *admission;
    bool has_write_budget;
    int doorbell; /* rung when gets want room for copies */

    _Alignas(CACHE_LINE_BYTES) atomic_bool wants_room; /* seq_cst */
    _Atomic int64_t copied_bytes; /* lately, less a share of what has been drained; relaxed */
};

/* Stores a record of kind RECORD_VALUE, or drops it and the key's older value if admission says so.
 * Returns 0, or -ECANCELED if the condition fails (see catalog_begin_change); so do the others. */
int intake_set(struct intake *intake, const struct record *record, const struct watch *condition);

/* Appends a record to a prepared stream and makes it the key's value. Under the space's lock. */
int intake_publish(struct intake *intake, unsigned stream, const struct record *record,
                   const struct watch *condition);

/* For a value that cannot wait in the FIFO: judges it by the `bytes` that are known. Any more are
 * noted when they come, and unless it was admitted the caller ends with intake_refuse. */
enum admission_decision intake_judge(struct intake *intake, const struct record *record,
                                     uint64_t bytes);
void intake_note_rest(struct intake *intake, uint64_t bytes, enum admission_decision verdict);
int intake_refuse(struct intake *intake, uint64_t hash, uint64_t bytes,
                  enum admission_decision verdict, const struct watch *condition);

/* Makes sure that the index has a slot for this key. */
void intake_make_index_room(struct intake *intake, uint64_t hash);

/* Copies a hot record from flash into the FIFO, if that can be done without waiting. */
void intake_offer_copy(struct intake *intake, const struct record *record,
                       struct sighting sighting);

/* Drains a batch if gets have asked for room, and whatever has expired at the tail. */
void intake_tidy(struct intake *intake);

/* Sends everything that is in the FIFO now to the log. */
void intake_flush(struct intake *intake);
