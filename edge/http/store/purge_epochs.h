/* Lets a purge beat the fetches that are in flight. Each purge takes the next serial number and
 * leaves it at the hash of what it purges; a fetch that began before must then be neither stored
 * nor shared. Names that share a cell cost each other a rare extra miss. Safe from any thread. */
#pragma once

#include <stdatomic.h>

#include "edge/http/store/keys.h"

enum { FENCE_CELLS = 1 << 15 };

/* Every atomic is seq_cst. */
struct fences {
    struct secret secret;
    _Atomic uint64_t serial;
    _Atomic uint64_t of_everything;
    _Atomic uint64_t cells[FENCE_CELLS];
};

/* `fences` starts as zeroes. */
int fences_init(struct fences *fences);

/* A hash that no client can foresee, and that differs after a restart. */
uint64_t fences_hash(const struct fences *fences, const void *data, size_t size);

/* What a fetch notes before it asks the origin. */
uint64_t fences_now(struct fences *fences);

/* NULL is everything. */
void fences_raise(struct fences *fences, const struct name *name);

/* The last purge that reached a response with this URL and these tags. */
uint64_t fences_last(struct fences *fences, const struct name *url, struct view tags);
