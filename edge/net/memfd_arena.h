/* Memory files of one huge page each, from which the kernel sends with no copy. Bytes are only ever
 * added to a slab, so the kernel may go on sending them after it is closed. Safe from any thread.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum { SLAB_BYTES = 2 * 1024 * 1024 };

struct slabs {
    uint64_t max_bytes;
    _Atomic uint64_t bytes; /* relaxed; raised under the lock */

    pthread_mutex_t lock; /* guards the rest */
    struct slab *newest;
    size_t used; /* of the newest */
};

struct slab {
    struct slabs *slabs;
    int fd;
    uint8_t *data;

    /* What its holders have put there, and SLAB_BYTES more while it is the newest; acq_rel. */
    _Atomic size_t held_bytes;
};

/* `slabs` must outlast every slab. */
void slabs_init(struct slabs *slabs, uint64_t max_bytes);
void slabs_close(struct slabs *slabs);

/* Copies 1 to SLAB_BYTES into a slab, and returns where they can be read until slab_release; NULL
 * if the limit is reached, or the system refuses. */
uint8_t *slabs_add(struct slabs *slabs, const void *data, size_t size, struct slab **slab);
void slab_release(struct slab *slab, size_t size);

/* Whether it is mostly unused, so that what it still holds had better move. */
bool slab_is_sparse(const struct slab *slab);
