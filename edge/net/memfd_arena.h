/* Memory files of one huge page each, from which the kernel sends with no copy. Bytes are only ever
 * added to a slab, so the kernel may go on sending them after it is closed. Safe from any thread.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum { ARENA_BYTES = 2 * 1024 * 1024 };

struct memfd_arenas {
    uint64_t max_bytes;
    _Atomic uint64_t bytes; /* relaxed; raised under the lock */

    pthread_mutex_t lock; /* guards the rest */
    struct memfd_arena *newest;
    size_t used; /* of the newest */
};

struct memfd_arena {
    struct memfd_arenas *arenas;
    int fd;
    uint8_t *data;

    /* What its holders have put there, and ARENA_BYTES more while it is the newest; acq_rel. */
    _Atomic size_t held_bytes;
};

/* `slabs` must outlast every slab. */
void arenas_init(struct memfd_arenas *arenas, uint64_t max_bytes);
void arenas_close(struct memfd_arenas *arenas);

/* Copies 1 to ARENA_BYTES into a slab, and returns where they can be read until arena_release; NULL
 * if the limit is reached, or the system refuses. */
uint8_t *arenas_add(struct memfd_arenas *arenas, const void *data, size_t size,
                    struct memfd_arena **arena);
void arena_release(struct memfd_arena *arena, size_t size);

/* Whether it is mostly unused, so that what it still holds had better move. */
bool arena_is_sparse(const struct memfd_arena *arena);
