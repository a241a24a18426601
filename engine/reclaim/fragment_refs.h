/* Claims on the segments that hold pieces, which the index does not count.
 *
 * Each run claims its segment from when it is written until its upload is given up or its head
 * dies. A dead head is read once more, mostly in the background, to learn which claims to give up.
 * Where that is not possible, as for what an earlier open wrote, the claim lasts until the segment
 * is evicted. */
#pragma once

#include "engine/index/object_map.h"
#include "flash/log/log.h"

/* All under the log's lock. */

/* Claims for good the segments with pieces that recovery found. */
void fragment_refs_restore(struct segment_table *table);

/* Gives up the claims of the heads that have died since the last call. */
void fragment_refs_release_dead(struct object_map *object_map, struct log *log);
