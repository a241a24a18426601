/* Repair: rebuilds the chunks that segments have lost, each on a working device that holds no other
 * chunk of that segment. Where such devices are full, the oldest segments make way. */
#pragma once

#include "engine/reclaim/allocator.h"
#include "flash/log/stripe_ops.h"

struct rebuild {
    struct allocator *allocator;
    struct volume *volume; /* NULL in DRAM */

    pthread_mutex_t lock; /* guards the rest; taken before the space's */
    struct io_queue *queue;
    uint64_t usable_members; /* when the pass over the segments began */
    uint32_t next_slot;

    /* The extent being rebuilt. */
    struct segment *segment; /* NULL between two */
    uint64_t sequence;
    unsigned chunk;
    uint32_t target;
    struct stripe_cursor stripes;
};

void rebuild_init(struct rebuild *rebuild, struct allocator *allocator, struct volume *volume);
void rebuild_destroy(struct rebuild *rebuild);

/* Has the next steps look at every segment again. */
void rebuild_restart(struct rebuild *rebuild);

/* Rebuilds one row. Returns the bytes that count against the rate, 0 when nothing more can be done,
 * or an error. */
int rebuild_step(struct rebuild *rebuild);

/* The segments that lack a chunk. */
uint64_t rebuild_backlog(struct rebuild *rebuild);
