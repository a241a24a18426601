/* Ghost queue: remembers which keys recently left DRAM without reaching flash.
 * It holds fingerprints only, so a rare false "yes" admits one object too many. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct ghost;

size_t ghost_bytes(uint64_t capacity_objects);

/* Remembers the latest keys, up to about `capacity_objects` of them and as many as stand for
 * `capacity_bytes` of objects. Returns NULL when out of memory. */
struct ghost *ghost_new(uint64_t capacity_objects, uint64_t capacity_bytes);
void ghost_free(struct ghost *ghost);

/* One thread at a time. ghost_age adds bytes to an object that is already remembered. */
void ghost_remember(struct ghost *ghost, uint64_t hash, uint64_t object_bytes);
void ghost_age(struct ghost *ghost, uint64_t bytes);

/* Reports whether `hash` is remembered, and forgets it. Safe from any thread. */
bool ghost_take(struct ghost *ghost, uint64_t hash);
