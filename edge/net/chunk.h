/* Bytes that several holders share, on any threads, and that count against the ration. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "engine/weir.h"

struct chunk {
    atomic_uint holders; /* relaxed to add; acq_rel to let go */
    uint8_t *data;
    size_t size;
    weir_item *item; /* that `data` belongs to, or NULL */
};

/* These return NULL when out of memory. The second takes over the item, also then. */
struct chunk *chunk_new(size_t size);
struct chunk *chunk_from_item(weir_item *item);

/* NULL is allowed in both. */
struct chunk *chunk_hold(struct chunk *chunk);
void chunk_release(struct chunk *chunk);
