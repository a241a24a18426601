#include "base/block.h"

#include <stdlib.h>

struct block *block_new(size_t size, size_t alignment)
{
    /* Aligning by hand keeps to malloc's per-thread caches, which posix_memalign bypasses. */
    struct block *block = malloc(sizeof *block + size + alignment - 1);
    if (!block)
        return NULL;

    uint8_t *start = (uint8_t *)(block + 1);
    atomic_init(&block->holders, 1);
    block->ttl_seconds = 0;
    block->data = start + (-(uintptr_t)start & (alignment - 1));
    block->size = size;
    return block;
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
        free(block);
}
