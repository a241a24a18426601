/* Reference-counted bytes that any thread may share. They count in the memory quota, unless they
 * are in a memfd arena. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "edge/net/memfd_arena.h"
#include "edge/net/string_view.h"
#include "engine/weir.h"

struct chunk {
    atomic_uint holders; /* relaxed to add one; acq_rel to release one */
    uint8_t *data;
    size_t size;

    /* The owner of `data`. If both are NULL, it is part of the chunk's own allocation. */
    weir_item *item;
    struct memfd_arena *arena;
};

/* These return NULL when out of memory. chunk_from_item owns the item, even if it fails. */
struct chunk *chunk_new(size_t size);
struct chunk *chunk_from_item(weir_item *item);

/* Returns NULL if arenas_add does. */
struct chunk *chunk_in_arena(struct memfd_arenas *arenas, const void *data, size_t size);

/* NULL is allowed in both. */
struct chunk *chunk_hold(struct chunk *chunk);
void chunk_release(struct chunk *chunk);

/* NULL gives an empty view. */
static inline struct string_view view_of_chunk(const struct chunk *chunk)
{
    return chunk ? (struct string_view){(const char *)chunk->data, chunk->size}
                 : (struct string_view){0};
}
