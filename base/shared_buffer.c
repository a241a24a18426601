#include "base/shared_buffer.h"

#include <stdlib.h>

/* Aligning by hand keeps to malloc's per-thread caches, which posix_memalign bypasses. */
static struct block *set_up(struct block *block, struct block_pool *pool, size_t size,
                            size_t alignment)
{
    if (!block)
        return NULL;

    uint8_t *start = (uint8_t *)(block + 1);
    block->pool = pool;
    atomic_init(&block->holders, 1);
    block->ttl_seconds = 0;
    block->data = start + (-(uintptr_t)start & (alignment - 1));
    block->size = size;
    return block;
}

struct block *block_new(size_t size, size_t alignment)
{
    return set_up(malloc(sizeof(struct block) + size + alignment - 1), NULL, size, alignment);
}

struct block *block_take(struct block_pool *pool, size_t size, size_t alignment)
{
    struct block *block = NULL;

    if (!pool || size + alignment > pool->block_bytes || size < pool->block_bytes / 8)
        return block_new(size, alignment);

    for (unsigned i = 0; !block && i < pool->spare_limit; i++)
        block = pool->spares[i] ? atomic_exchange(&pool->spares[i], NULL) : NULL;
    return set_up(block ? block : malloc(sizeof *block + pool->block_bytes), pool, size, alignment);
}

void block_pool_empty(struct block_pool *pool)
{
    for (unsigned i = 0; i < pool->spare_limit; i++)
        free(atomic_exchange(&pool->spares[i], NULL));
}

static void dispose(struct block *block)
{
    struct block_pool *pool = block->pool;

    for (unsigned i = 0; pool && i < pool->spare_limit; i++) {
        struct block *none = NULL;

        if (!pool->spares[i] && atomic_compare_exchange_strong(&pool->spares[i], &none, block))
            return;
    }
    free(block);
}

struct block *block_hold(struct block *block)
{
    atomic_fetch_add_explicit(&block->holders, 1, memory_order_acq_rel);
    return block;
}

void block_release(struct block *block)
{
    if (block && (atomic_load_explicit(&block->holders, memory_order_acquire) == 1 ||
                  atomic_fetch_sub_explicit(&block->holders, 1, memory_order_acq_rel) == 1))
        dispose(block);
}
