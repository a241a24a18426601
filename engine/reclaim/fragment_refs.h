/* Counts the references of large values on the segments that hold their fragments. Fragments are
 * not in the index, so without these counts such a segment would look empty.
 *
 * Each run of fragments holds a reference on its segment, from when it is written until its writer
 * aborts or the value is overwritten or deleted. Reclaim then reads the dead manifest to learn
 * which references to release. Where that is not possible, as for what an earlier open wrote, the
 * references last until the segment is evicted. */
#pragma once

#include "engine/index/object_map.h"
#include "flash/log/log.h"

/* Gives a lasting reference to each segment with fragments that recovery found. */
void fragment_refs_restore(struct segment_table *table);

/* Gives up the references of the manifests that have died since the last call. The caller holds the
 * reclaim lock. */
void fragment_refs_release_dead(struct object_map *map, struct log *log);

/* Ends the use of a slot by a reader or writer of fragments. Safe from any thread. */
static inline void fragment_refs_leave(struct segment_table *table, struct segment *segment)
{
    if (atomic_fetch_sub(&segment->readers, 1) == 1 && !segment->live && !segment->fragment_refs)
        segment_table_schedule_check(table, segment, 0);
}
