/* The segment table knows which segments exist, in what order they were sealed, and which extents
 * are free. It places new segments so that each device is written in proportion to its capacity.
 * Unless noted, a call needs the log's table lock. */
#pragma once

#include <stddef.h>

#include "base/arena.h"
#include "flash/format/segment.h"
#include "flash/volume/volume.h"

/* The epoch fills a sequence number's high bits, so that no open repeats another's numbers. */
enum { SEQUENCE_COUNTER_BITS = 40 };

/* The epoch of the open in which a segment was begun. */
static inline uint32_t segment_epoch(const struct segment *segment)
{
    return (uint32_t)(segment->sequence >> SEQUENCE_COUNTER_BITS);
}

/* Recovery and reclaim compete for a segment that awaits loading, without a lock. The first returns
 * false if reclaim has won. The second keeps recovery from beginning, or waits until it is done. */
bool segment_begin_loading(struct segment *segment);
void segment_cancel_loading(struct segment *segment);

/* Numbers that are handed out in the order in which they came back. Reusing space in the order in
 * which it was written leaves an SSD nothing to copy. */
struct free_list {
    uint32_t *numbers;
    uint32_t capacity;
    uint32_t first;
    uint32_t count;
};

struct segment_table {
    /* Constant. */
    const struct volume *volume; /* NULL when the segments are in DRAM */
    struct arena *arena;         /* holds them then; a segment's slot is its block */
    struct geometry geometry;
    struct segment *segments;
    uint32_t slots;

    struct segment *oldest;
    struct segment *newest;
    uint64_t last_sequence;
    struct free_list free_slots;
    struct free_list free_extents[MAX_DEVICES];
    uint64_t extents_taken[MAX_DEVICES];
    int64_t parity_owed[MAX_DEVICES]; /* a parity extent counts as the width of its stripe */
    _Atomic uint32_t *extent_storage;

    /* When some segment may next be freed without an eviction: for each group of slots, and the
     * earliest of those. Finding such segments thus takes no scan of the table; seq_cst. */
    _Atomic uint32_t *group_checks;
    _Atomic uint32_t next_check;
};

size_t segment_table_bytes(const struct volume *volume, struct geometry geometry, uint32_t slots);

/* Returns NULL when out of memory. Recovery may fill in segments, and then calls
 * segment_table_start. */
struct segment_table *segment_table_new(const struct volume *volume, struct geometry geometry,
                                        uint32_t slots);
void segment_table_free(struct segment_table *table);

/* Takes over the segments that are not free, all as sealed, and works out what is left. */
int segment_table_start(struct segment_table *table);

static inline uint32_t segment_table_capacity(const struct segment_table *table,
                                              const struct segment *segment)
{
    return table->geometry.extent_bytes * segment->ec.data;
}

/* The code that a new segment on the volume would get. With too few devices for it, the segment
 * lacks parity chunks from the start, so that a rebuild adds them once it can. */
struct ec_params segment_table_ec(const struct segment_table *table);

/* How many more segments could be opened. */
uint64_t segment_table_room(const struct segment_table *table);

/* Returns a new open segment, or NULL when there is no room. */
struct segment *segment_table_open(struct segment_table *table);

/* Moves a segment to the young end of the sealed, or takes it out of them. */
void segment_table_enqueue(struct segment_table *table, struct segment *segment);
void segment_table_dequeue(struct segment_table *table, struct segment *segment);

/* Frees a segment that is not among the sealed and that no reader can reach any more. */
void segment_table_release(struct segment_table *table, struct segment *segment);

/* Has segment_table_visit_due visit a segment from `time` on; 0 is at once. It needs no lock. */
void segment_table_schedule_check(struct segment_table *table, const struct segment *segment,
                                  uint32_t time);

/* Visits every segment whose check is due, and some others. A visit schedules the segment's next
 * check. It needs no lock, but only one thread at a time may call it. */
void segment_table_visit_due(struct segment_table *table, uint32_t now,
                             void (*visit)(void *context, struct segment *segment), void *context);

/* A mask of the chunks of `segment` that cannot be read. It needs no lock. */
uint64_t segment_table_lost_chunks(const struct segment_table *table,
                                   const struct segment *segment);

/* Takes a free extent on a working device outside the mask `members`; EXTENT_LOST if there is none.
 */
uint32_t segment_table_take_extent(struct segment_table *table, uint64_t members);
void segment_table_return_extent(struct segment_table *table, uint32_t extent);
