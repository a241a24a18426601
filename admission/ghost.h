/* The ghost queue of admission=ghost remembers which keys recently left DRAM without reaching
 * flash. It holds only fingerprints, so a rare false match admits one object too many.
 *
 * admission=auto uses learned/frequency_ghost.h instead. That table keeps counts and coarse ages,
 * and so cannot give the sharp window of one capacity that S3-FIFO's rule needs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "admission/state_stream.h"

struct ghost;

/* What one shard has remembered, but not yet added to the queue's length. Starts zeroed. */
struct ghost_batch {
    uint64_t weight;
    unsigned objects;
    double buckets_due;
};

size_t ghost_bytes(uint64_t objects);

/* Remembers the latest keys until they number about `objects`, or their objects add up to
 * `capacity_bytes`. Returns NULL when out of memory. */
struct ghost *ghost_new(uint64_t objects, uint64_t max_objects, uint64_t capacity_bytes);
void ghost_free(struct ghost *ghost);

/* Raises `objects`, up to `max_objects`. One thread at a time, beside the calls below. */
void ghost_grow(struct ghost *ghost, uint64_t objects);

/* Saves or restores the queue, while no other call runs. */
void ghost_transfer(struct ghost *ghost, const struct state_stream *stream);

/* ---- Any thread, each with its own batch. A race may lose an update. ---- */

void ghost_remember(struct ghost *ghost, struct ghost_batch *batch, uint64_t hash,
                    uint64_t object_bytes);

/* Advances the queue by `bytes` without adding a key, for the later parts of a streamed value. */
void ghost_age(struct ghost *ghost, struct ghost_batch *batch, uint64_t bytes);

/* Reports whether `hash` is remembered, and forgets it. */
bool ghost_take(struct ghost *ghost, uint64_t hash);
