/* An arena hands out blocks of one size from a single mapping, within a budget in bytes.
 *
 * The budget is shared with memory that lies elsewhere, such as the index. Whoever allocates such
 * memory charges it to the arena, which gives free blocks back to the kernel to make up for it.
 *
 * A block can be pinned, so that a caller can read a value in place. Its owner never waits for the
 * pins: the block becomes free once both the owner and the last pin have released it.
 *
 * Every call is safe from any thread. The arena's lock is the innermost of all. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "base/bytes.h"

#define ARENA_NO_BLOCK UINT32_MAX

struct arena_block {
    _Alignas(CACHE_LINE_BYTES) atomic_uint holders; /* the pins, and a bit for the owner; acq_rel */
    struct arena *arena;
};

struct arena {
    /* Constant. */
    uint8_t *memory;
    struct arena_block *blocks;
    uint32_t block_bytes;
    uint32_t block_count;

    /* The budget less the blocks in use and all charges. Stored under the lock; relaxed. */
    _Alignas(CACHE_LINE_BYTES) _Atomic int64_t available_bytes;

    _Alignas(CACHE_LINE_BYTES) atomic_uint pinned_blocks; /* and a bit once it is freed; acq_rel */

    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock; /* guards the rest */
    uint64_t *free_blocks;                           /* a bit for each block */
    uint64_t *idle_blocks;                           /* the free ones that are still resident */
    uint32_t idle_count;
};

/* The memory that an arena needs for each block, beyond the block itself. */
enum { ARENA_BYTES_PER_BLOCK = sizeof(struct arena_block) + 1 };

/* Returns NULL when out of memory. */
struct arena *arena_new(uint64_t budget_bytes, uint32_t block_bytes);

/* Blocks that are still pinned stay readable, and the last unpin frees the rest. NULL is allowed.
 */
void arena_free(struct arena *arena);

/* It is negative while charges have overdrawn the budget. */
static inline int64_t arena_available(struct arena *arena)
{
    return atomic_load_explicit(&arena->available_bytes, memory_order_relaxed);
}

/* Takes a block if that leaves `spare_bytes` available, and otherwise returns ARENA_NO_BLOCK. */
uint32_t arena_take(struct arena *arena, int64_t spare_bytes);
void arena_release(struct arena *arena, uint32_t block);

static inline uint8_t *arena_memory(const struct arena *arena, uint32_t block)
{
    return arena->memory + (size_t)block * arena->block_bytes;
}

/* Counts memory that lies elsewhere against the budget; a negative amount gives it back. */
void arena_charge(struct arena *arena, int64_t bytes);

/* Pins the block that holds `address`, which its owner must not have released. Returns NULL if a
 * quarter of the blocks are pinned already, so that pins can never use up the budget. */
struct arena_block *arena_pin(struct arena *arena, const void *address);
void arena_unpin(struct arena_block *block);
