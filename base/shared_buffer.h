/* A buffer with a reference count. A read that was given up keeps its buffer alive until the device
 * is done with it, and a buffer that holds a value is handed to the caller as it is. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

enum { BUFFER_POOL_MAX_SPARES = 32 };

/* Keeps a few large buffers for reuse, because malloc would hand their pages back to the kernel and
 * fault them in again for every read. It is safe from any thread. Zero it, and set the first two
 * fields. */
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

    /* Set if `data` is borrowed. The function is called with `lender` at the last release. */
    void (*give_back)(void *lender);
    void *lender;
};

/* `alignment` is a power of two. Returns NULL when out of memory. */
struct shared_buffer *shared_buffer_new(size_t size, size_t alignment);

/* Makes a buffer of memory that belongs to `lender`. When out of memory, it gives that back at once
 * and returns NULL. */
struct shared_buffer *shared_buffer_borrow(const uint8_t *data, size_t size,
                                           void (*give_back)(void *lender), void *lender);

/* Returns a new buffer with a copy of these bytes, or NULL when out of memory. */
struct shared_buffer *shared_buffer_copy(const uint8_t *data, size_t size);

/* Takes a buffer from the pool if there is one and the size suits it, and otherwise makes a new
 * one. The pool must outlive the buffer. */
struct shared_buffer *shared_buffer_take(struct buffer_pool *pool, size_t size, size_t alignment);

void buffer_pool_empty(struct buffer_pool *pool);

struct shared_buffer *shared_buffer_hold(struct shared_buffer *shared);

/* NULL is allowed. */
void shared_buffer_release(struct shared_buffer *shared);
