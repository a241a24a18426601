/* Lets a purge beat the fetches that are in flight. Each purge takes the next serial number and
 * leaves it at the hash of what it purges; a fetch that began before must then be neither stored
 * nor shared. Names that share a cell cost each other a rare extra miss. Safe from any thread. */
#pragma once

#include <stdatomic.h>

#include "edge/http/store/keys.h"

enum { PURGE_EPOCH_CELLS = 1 << 15 };

/* Every atomic is seq_cst. */
struct purge_epochs {
    struct secret secret;
    _Atomic uint64_t serial;
    _Atomic uint64_t of_everything;
    _Atomic uint64_t cells[PURGE_EPOCH_CELLS];
};

/* `fences` starts as zeroes. */
int purge_epochs_init(struct purge_epochs *purge_epochs);

/* A hash that no client can foresee, and that differs after a restart. */
uint64_t purge_epochs_hash(const struct purge_epochs *purge_epochs, const void *data, size_t size);

/* What a fetch notes before it asks the origin. */
uint64_t purge_epochs_now(struct purge_epochs *purge_epochs);

/* NULL is everything. */
void purge_epochs_raise(struct purge_epochs *purge_epochs, const struct name *name);

/* The last purge that reached a response with this URL and these tags. */
uint64_t purge_epochs_last(struct purge_epochs *purge_epochs, const struct name *url,
                           struct string_view tags);
