/* Restores the redundancy that parity gives, on a thread of its own, weir-rebuild.
 *
 * A chunk that a segment has lost is rebuilt on a working device that holds no other chunk of that
 * segment. If those devices are full, segments are evicted to make room. Damaged pages that a read
 * has reconstructed from parity are rewritten in place.
 *
 * The reads and the rebuild's writes happen under no lock that other work needs. A segment may be
 * reclaimed meanwhile, so its sequence number is checked again before anything takes effect. */
#pragma once

#include "engine/reclaim/reclaimer.h"
#include "flash/log/stripe_ops.h"

struct rebuild {
    /* Constant. */
    struct reclaimer *reclaimer;
    struct volume *volume; /* NULL without devices */
    unsigned depth;        /* stripes in flight */
    uint64_t bytes_per_second;

    pthread_t thread;
    bool has_thread;
    int notifier;
    atomic_bool is_released; /* seq_cst */
    atomic_bool is_stopping; /* seq_cst */

    pthread_mutex_t lock; /* guards the rest; taken before the reclaim lock */
    struct io_queue *queue;
    uint64_t usable_members; /* when the pass over the segments began */
    uint32_t next_slot;

    /* The extent being rebuilt. */
    struct segment *segment; /* NULL if there is none */
    uint64_t sequence;
    unsigned chunk;
    uint32_t target;
    struct stripe_cursor stripes;
};

void rebuild_init(struct rebuild *rebuild, struct reclaimer *reclaimer, struct volume *volume,
                  unsigned depth);
void rebuild_destroy(struct rebuild *rebuild);

/* Starts the thread, unless there is no parity or the rate is 0. It is idle until it is released.
 */
int rebuild_start(struct rebuild *rebuild, uint64_t bytes_per_second);
void rebuild_release(struct rebuild *rebuild);
void rebuild_stop(struct rebuild *rebuild);

/* The next three let a caller do the work at once, without the rate limit. */

/* Corrects the damage that has been reported so far. It fails only when out of memory. */
int rebuild_correct_damage(struct rebuild *rebuild);

/* Makes rebuild_step start again from the first segment. */
void rebuild_restart(struct rebuild *rebuild);

/* Rebuilds some stripes. Returns a positive number, 0 when nothing more can be done, or an error.
 */
int rebuild_step(struct rebuild *rebuild);

/* Counts the segments that lack a chunk. */
uint64_t rebuild_backlog(struct rebuild *rebuild);
