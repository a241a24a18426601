/* The ghost queue of admission=ghost remembers which keys recently left DRAM without reaching
 * flash. It holds only fingerprints, so a rare false match admits one object too many.
 *
 * admission=auto uses learned/frequency_ghost.h instead. That table keeps counts and coarse ages,
 * and so cannot give the sharp window of one capacity that S3-FIFO's rule needs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct ghost;

size_t ghost_bytes(uint64_t capacity_objects);

/* Remembers the latest keys until they number about `capacity_objects`, or their objects add up to
 * `capacity_bytes`. Returns NULL when out of memory. */
struct ghost *ghost_new(uint64_t capacity_objects, uint64_t capacity_bytes);
void ghost_free(struct ghost *ghost);

/* One thread at a time. ghost_age advances the queue by `bytes` without adding a key, for the later
 * parts of a streamed value. */
void ghost_remember(struct ghost *ghost, uint64_t hash, uint64_t object_bytes);
void ghost_age(struct ghost *ghost, uint64_t bytes);

/* Reports whether `hash` is remembered, and forgets it. Safe from any thread. */
bool ghost_take(struct ghost *ghost, uint64_t hash);
