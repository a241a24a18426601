/* Blocks: counted buffers. A read that was given up keeps its block alive until the device is done
 * with it, and a block that holds a value is handed to the caller as it is. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

struct block {
    atomic_uint holders;  /* acq_rel */
    uint32_t ttl_seconds; /* of the value in it */
    uint8_t *data;        /* with `size`, narrowed to the part that matters */
    size_t size;
};

/* `alignment` is a power of two. Returns NULL when out of memory. */
struct block *block_new(size_t size, size_t alignment);

struct block *block_hold(struct block *block);

/* NULL is allowed. */
void block_release(struct block *block);
