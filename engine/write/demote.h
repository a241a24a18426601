/* Moves objects out of the segments of the DRAM tier: to the main queue, to the log, or out of the
 * cache, as dram/policy.h and admission decide.
 *
 * The thread that finds the tier full drains a segment, so writers pay for the room that they need,
 * and wait when the devices are behind. The caller of each function holds no lock. */
#pragma once

#include "engine/write/write_path.h"

/* Drains one segment, or waits a moment if other threads are draining all of them. Returns false if
 * the tier is empty, so that no room can be made. `rounds` starts at 0. */
bool demote_one_segment(struct write_path *path, unsigned *rounds);

/* Drains until the spare segments are free again, after promotions or the index have taken them. */
void demote_until_room(struct write_path *path);

/* Writes the dirty objects of the segment in a block to the log, and keeps them as clean copies. */
void demote_write_behind(struct write_path *path, uint32_t block);

/* Sends everything that is in the tier now to the log, whatever admission says, and empties it. */
void demote_flush(struct write_path *path);
