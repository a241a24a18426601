#include "base/shared_buffer.h"

#include <stdlib.h>
#include <string.h>

/* Aligning by hand keeps to malloc's per-thread caches, which posix_memalign bypasses. */
static struct shared_buffer *set_up(struct shared_buffer *shared, struct buffer_pool *pool,
                                    size_t size, size_t alignment)
{
    if (!shared)
        return NULL;

    uint8_t *start = (uint8_t *)(shared + 1);
    shared->pool = pool;
    atomic_init(&shared->holders, 1);
    shared->ttl_seconds = 0;
    shared->data = start + (-(uintptr_t)start & (alignment - 1));
    shared->size = size;
    shared->give_back = NULL;
    return shared;
}

struct shared_buffer *shared_buffer_new(size_t size, size_t alignment)
{
    return set_up(malloc(sizeof(struct shared_buffer) + size + alignment - 1), NULL, size,
                  alignment);
}

struct shared_buffer *shared_buffer_borrow(const uint8_t *data, size_t size,
                                           void (*give_back)(void *lender), void *lender)
{
    struct shared_buffer *shared = shared_buffer_new(0, 1);
    if (!shared) {
        give_back(lender);
        return NULL;
    }

    shared->data = (uint8_t *)data;
    shared->size = size;
    shared->give_back = give_back;
    shared->lender = lender;
    return shared;
}

struct shared_buffer *shared_buffer_copy(const uint8_t *data, size_t size)
{
    struct shared_buffer *shared = shared_buffer_new(size, 1);

    if (shared && size)
        memcpy(shared->data, data, size);
    return shared;
}

struct shared_buffer *shared_buffer_take(struct buffer_pool *pool, size_t size, size_t alignment)
{
    struct shared_buffer *shared = NULL;

    if (!pool || size + alignment > pool->block_bytes || size < pool->block_bytes / 8)
        return shared_buffer_new(size, alignment);

    for (unsigned i = 0; !shared && i < pool->spare_limit; i++)
        shared = pool->spares[i] ? atomic_exchange(&pool->spares[i], NULL) : NULL;
    return set_up(shared ? shared : malloc(sizeof *shared + pool->block_bytes), pool, size,
                  alignment);
}

void buffer_pool_empty(struct buffer_pool *pool)
{
    for (unsigned i = 0; i < pool->spare_limit; i++)
        free(atomic_exchange(&pool->spares[i], NULL));
}

static void dispose(struct shared_buffer *shared)
{
    struct buffer_pool *pool = shared->pool;

    if (shared->give_back)
        shared->give_back(shared->lender);
    for (unsigned i = 0; pool && i < pool->spare_limit; i++) {
        struct shared_buffer *none = NULL;

        if (!pool->spares[i] && atomic_compare_exchange_strong(&pool->spares[i], &none, shared))
            return;
    }
    free(shared);
}

struct shared_buffer *shared_buffer_hold(struct shared_buffer *shared)
{
    atomic_fetch_add_explicit(&shared->holders, 1, memory_order_acq_rel);
    return shared;
}

void shared_buffer_release(struct shared_buffer *shared)
{
    if (shared && (atomic_load_explicit(&shared->holders, memory_order_acquire) == 1 ||
                   atomic_fetch_sub_explicit(&shared->holders, 1, memory_order_acq_rel) == 1))
        dispose(shared);
}
