/* Intake: the way of an object from a set, through the DRAM FIFO, to the log or out of the cache.
 *
 * The thread that finds the FIFO full drains a batch from its tail, so writers pay for the room
 * that they need and wait when the devices are behind. Nothing here commits the journal. */
#pragma once

#include "admission/admission.h"
#include "engine/reclaim/allocator.h"

struct write_path {
    /* Constant. */
    struct object_map *object_map;
    struct allocator *allocator;
    struct admission *admission;
    bool has_write_budget;
    int notifier; /* rung when gets want room for copies */

    _Alignas(CACHE_LINE_BYTES) atomic_bool wants_room; /* seq_cst */
    _Atomic int64_t copied_bytes; /* lately, less a share of what has been drained; relaxed */
};

/* Stores a record of kind RECORD_VALUE, or drops it and the key's older value if admission says so.
 * Returns 0, or -ECANCELED if the condition fails (see object_map_begin_change); so do the others.
 */
int write_path_set(struct write_path *write_path, const struct record *record,
                   const struct watch *condition);

/* Appends a record to a prepared stream and makes it the key's value. Under the space's lock. */
int write_path_publish(struct write_path *write_path, unsigned stream, const struct record *record,
                       const struct watch *condition);

/* For a value that cannot wait in the FIFO: judges it by the `bytes` that are known. Any more are
 * noted when they come, and unless it was admitted the caller ends with write_path_refuse. */
enum admission_decision write_path_judge(struct write_path *write_path, const struct record *record,
                                         uint64_t bytes);
void write_path_note_rest(struct write_path *write_path, uint64_t bytes,
                          enum admission_decision verdict);
int write_path_refuse(struct write_path *write_path, uint64_t hash, uint64_t bytes,
                      enum admission_decision verdict, const struct watch *condition);

/* Makes sure that the index has a slot for this key. */
void write_path_make_index_room(struct write_path *write_path, uint64_t hash);

/* Copies a hot record from flash into the FIFO, if that can be done without waiting. */
void write_path_offer_copy(struct write_path *write_path, const struct record *record,
                           struct record_ref record_ref);

/* Drains a batch if gets have asked for room, and whatever has expired at the tail. */
void write_path_tidy(struct write_path *write_path);

/* Sends everything that is in the FIFO now to the log. */
void write_path_flush(struct write_path *write_path);
