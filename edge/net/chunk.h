/* Bytes that several holders share, on any threads. They count against the ration, unless they are
 * in a slab. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "edge/net/memfd_arena.h"
#include "engine/weir.h"

struct chunk {
    atomic_uint holders; /* relaxed to add; acq_rel to let go */
    uint8_t *data;
    size_t size;

    /* What `data` belongs to, if not to the chunk itself. */
    weir_item *item;
    struct memfd_arena *arena;
};

/* These return NULL when out of memory. The second takes over the item, also then. */
struct chunk *chunk_new(size_t size);
struct chunk *chunk_from_item(weir_item *item);

/* Returns NULL where arenas_add does. */
struct chunk *chunk_in_arena(struct memfd_arenas *arenas, const void *data, size_t size);

/* NULL is allowed in both. */
struct chunk *chunk_hold(struct chunk *chunk);
void chunk_release(struct chunk *chunk);
