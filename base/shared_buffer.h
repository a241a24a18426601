/* Blocks: counted buffers. A read that was given up keeps its block alive until the device is done
 * with it, and a block that holds a value is handed to the caller as it is. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

enum { BUFFER_POOL_MAX_SPARES = 32 };

/* Keeps a few large blocks for reuse: malloc would hand their pages back to the kernel, and fault
 * them in again for every read. Safe from any thread. Starts zeroed but for the first two. */
struct buffer_pool {
    size_t block_bytes; /* with room for alignment */
    unsigned spare_limit;
    _Atomic(struct shared_buffer *) spares[BUFFER_POOL_MAX_SPARES]; /* seq_cst */
};

struct shared_buffer {
    struct buffer_pool *pool; /* that it returns to, or NULL */
    atomic_uint holders;      /* acq_rel */
    uint32_t ttl_seconds;     /* of the value in it */
    uint8_t *data;            /* with `size`, narrowed to the part that matters */
    size_t size;
};

/* `alignment` is a power of two. Returns NULL when out of memory. */
struct shared_buffer *shared_buffer_new(size_t size, size_t alignment);

/* The same, from the pool if there is one and the size suits it. The pool must outlive the block.
 */
struct shared_buffer *shared_buffer_take(struct buffer_pool *pool, size_t size, size_t alignment);

void buffer_pool_empty(struct buffer_pool *pool);

struct shared_buffer *shared_buffer_hold(struct shared_buffer *shared);

/* NULL is allowed. */
void shared_buffer_release(struct shared_buffer *shared);
