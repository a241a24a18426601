/* Stores an object whose value is at hand as a whole. The caller holds no lock.
 *
 * Unless noted, the results are 0, SET_DROPPED, -ECANCELED if the condition fails, -EAGAIN if the
 * set must not wait and would have to, and -ENOMEM. After the last, the key's older value is still
 * there. */
#pragma once

#include "engine/write/write_path.h"

/* Makes sure that the index has a slot for this key. Returns 0 or -EAGAIN. */
int insert_make_index_room(struct write_path *path, uint64_t hash, bool may_wait);

/* Stores a value that fits one record. It goes to the DRAM tier, or straight to the log if it is to
 * be kept, the ghost queue knows it, or it is too large for the tier. */
int insert_record(struct write_path *path, const struct record *record, struct set_terms terms);

/* Gives a large value that admission has refused its stay in the DRAM tier, if it fits there. The
 * tier takes a reference on `external`, which holds the value or is NULL. */
int insert_refused(struct write_path *path, const struct record *record,
                   struct shared_buffer *external, const struct watch *condition,
                   enum counter reason);

/* In a full cache, a value of several records that replaces a hot one passes through the
 * DRAM tier, and then goes to flash. The old value's segments are then free before it is written,
 * so it need not evict anything. -ENOSPC: this is no such value, or the tier cannot take it, and
 * nothing has changed. */
int insert_large_overwrite(struct write_path *path, const struct record *record,
                           struct set_terms terms);
