#include "base/arena.h"

#include <stdlib.h>

#include "base/mmap_alloc.h"
#include "base/thread.h"

#define OWNED (1U << 31)
#define FREED (1U << 31)

static size_t word_count(const struct arena *arena)
{
    return arena->block_count / 64 + 1;
}

static void destroy(struct arena *arena)
{
    mmap_free(arena->memory, (size_t)arena->block_count * arena->block_bytes);
    free(arena->blocks);
    free(arena->free_blocks);
    free(arena->idle_blocks);
    free(arena);
}

struct arena *arena_new(uint64_t budget_bytes, uint32_t block_bytes)
{
    struct arena *arena = aligned_alloc(CACHE_LINE_BYTES, sizeof *arena);
    if (!arena)
        return NULL;

    *arena = (struct arena){.block_bytes = block_bytes,
                            .block_count = (uint32_t)(budget_bytes / block_bytes),
                            .available_bytes = (int64_t)budget_bytes};
    mutex_init_spinning(&arena->lock);
    arena->memory = mmap_alloc((size_t)arena->block_count * block_bytes);
    arena->blocks = aligned_alloc(CACHE_LINE_BYTES, arena->block_count * sizeof *arena->blocks);
    arena->free_blocks = calloc(word_count(arena), sizeof(uint64_t));
    arena->idle_blocks = calloc(word_count(arena), sizeof(uint64_t));
    if (!arena->memory || !arena->blocks || !arena->free_blocks || !arena->idle_blocks) {
        destroy(arena);
        return NULL;
    }

    for (uint32_t block = 0; block < arena->block_count; block++) {
        arena->blocks[block] = (struct arena_block){.arena = arena};
        arena->free_blocks[block / 64] |= bit(block);
    }
    return arena;
}

void arena_free(struct arena *arena)
{
    if (!arena)
        return;

    /* A pin may last long, and must not keep the other blocks resident. */
    bool is_pinned = arena->pinned_blocks;
    for (uint32_t block = 0; is_pinned && block < arena->block_count; block++) {
        if (!(arena->blocks[block].holders & ~OWNED))
            mmap_discard(arena_memory(arena, block), arena->block_bytes);
    }
    if (!atomic_fetch_add_explicit(&arena->pinned_blocks, FREED, memory_order_acq_rel))
        destroy(arena);
}

static void clear_idle(struct arena *arena, uint32_t block)
{
    arena->idle_count -= (arena->idle_blocks[block / 64] & bit(block)) != 0;
    arena->idle_blocks[block / 64] &= ~bit(block);
}

/* Idle blocks stay resident as far as the budget allows, so that reusing one costs no page fault.
 * The highest are discarded and the lowest are reused, which keeps the huge pages whole. */
static void adjust_and_unlock(struct arena *arena, int64_t change)
{
    int64_t available = arena_available(arena) + change;
    size_t word = word_count(arena) - 1;

    atomic_store_explicit(&arena->available_bytes, available, memory_order_relaxed);
    while (arena->idle_count && (int64_t)arena->idle_count * arena->block_bytes > available) {
        while (!arena->idle_blocks[word])
            word--;

        uint32_t block = (uint32_t)word * 64 + log2_floor(arena->idle_blocks[word]);
        clear_idle(arena, block);
        mmap_discard(arena_memory(arena, block), arena->block_bytes);
    }
    pthread_mutex_unlock(&arena->lock);
}

uint32_t arena_take(struct arena *arena, int64_t spare_bytes)
{
    size_t word = 0;

    pthread_mutex_lock(&arena->lock);
    while (word < word_count(arena) && !arena->free_blocks[word])
        word++;
    if (word == word_count(arena) || arena_available(arena) - arena->block_bytes < spare_bytes) {
        pthread_mutex_unlock(&arena->lock);
        return ARENA_NO_BLOCK;
    }

    uint32_t block = (uint32_t)word * 64 + lowest_bit(arena->free_blocks[word]);
    arena->free_blocks[word] &= ~bit(block);
    clear_idle(arena, block);
    atomic_store_explicit(&arena->blocks[block].holders, OWNED, memory_order_release);
    adjust_and_unlock(arena, -(int64_t)arena->block_bytes);
    return block;
}

static void put_back(struct arena *arena, uint32_t block)
{
    pthread_mutex_lock(&arena->lock);
    arena->free_blocks[block / 64] |= bit(block);
    arena->idle_blocks[block / 64] |= bit(block);
    arena->idle_count++;
    adjust_and_unlock(arena, arena->block_bytes);
}

void arena_release(struct arena *arena, uint32_t block)
{
    if (atomic_fetch_sub_explicit(&arena->blocks[block].holders, OWNED, memory_order_acq_rel) ==
        OWNED)
        put_back(arena, block);
}

void arena_charge(struct arena *arena, int64_t bytes)
{
    pthread_mutex_lock(&arena->lock);
    adjust_and_unlock(arena, -bytes);
}

struct arena_block *arena_pin(struct arena *arena, const void *address)
{
    struct arena_block *block =
        &arena->blocks[(size_t)((const uint8_t *)address - arena->memory) / arena->block_bytes];

    if (atomic_fetch_add_explicit(&block->holders, 1, memory_order_acq_rel) == OWNED &&
        atomic_fetch_add_explicit(&arena->pinned_blocks, 1, memory_order_acq_rel) >=
            arena->block_count / 4) {
        arena_unpin(block);
        return NULL;
    }
    return block;
}

void arena_unpin(struct arena_block *block)
{
    struct arena *arena = block->arena;
    unsigned holders = atomic_fetch_sub_explicit(&block->holders, 1, memory_order_acq_rel);

    if (holders == 1)
        put_back(arena, (uint32_t)(block - arena->blocks));
    if ((holders & ~OWNED) == 1 &&
        atomic_fetch_sub_explicit(&arena->pinned_blocks, 1, memory_order_acq_rel) == FREED + 1)
        destroy(arena);
}
