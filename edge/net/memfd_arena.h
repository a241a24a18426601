/* Append-only memfd files of one huge page each, from which sendfile sends without a copy. Bytes
 * are never overwritten, so the kernel may go on sending them after the arena is closed. Safe from
 * any thread. */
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

    /* The bytes still in use, plus ARENA_BYTES while this is the newest arena; acq_rel. */
    _Atomic size_t held_bytes;
};

/* `arenas` must outlive every arena in it. */
void arenas_init(struct memfd_arenas *arenas, uint64_t max_bytes);
void arenas_close(struct memfd_arenas *arenas);

/* Copies 1 to ARENA_BYTES bytes into an arena, and returns the copy, which lasts until
 * memfd_arena_release. Returns NULL if the limit is reached or the system refuses. */
uint8_t *arenas_add(struct memfd_arenas *arenas, const void *data, size_t size,
                    struct memfd_arena **arena);
void memfd_arena_release(struct memfd_arena *arena, size_t size);

/* Whether the arena is mostly unused, so that what remains in it should move to a newer one. */
bool arena_is_sparse(const struct memfd_arena *arena);
