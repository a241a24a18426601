/* A min-heap of 64-bit ids, ordered by rank. A heap is used in one of two ways, never both:
 *
 *   plain    heap_push and heap_pop. An id may be any number, and may be there more than once.
 *   indexed  heap_reserve, heap_put, heap_remove and heap_pop. Ids are small numbers, such as array
 *            indexes. The heap tracks where each one is, so it can be reranked or removed.
 *
 * It has no lock. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct heap_entry {
    uint64_t rank;
    uint64_t id;
};

/* Starts zeroed. Setting `count` to 0 empties a plain heap and keeps its memory. */
struct heap {
    struct heap_entry *entries; /* entries[0] has the lowest rank */
    uint32_t *positions;        /* by id: its entry's index plus one, or 0; NULL in a plain heap */
    uint32_t count;
    uint32_t capacity; /* of both arrays */
};

void heap_free(struct heap *heap);

/* Removes and returns the entry with the lowest rank. The heap must not be empty. */
struct heap_entry heap_pop(struct heap *heap);

/* ---- Plain heaps ---- */

/* Returns 0 or -ENOMEM. */
int heap_push(struct heap *heap, uint64_t id, uint64_t rank);

/* ---- Indexed heaps ---- */

/* Allocates, so that heap_put cannot fail for this id or a lower one. Returns 0 or -ENOMEM. */
int heap_reserve(struct heap *heap, uint32_t id);

/* Adds an id that has been reserved, or changes its rank. */
void heap_put(struct heap *heap, uint32_t id, uint64_t rank);

static inline bool heap_has(const struct heap *heap, uint32_t id)
{
    return id < heap->capacity && heap->positions[id];
}

/* The heap must have the id. */
void heap_remove(struct heap *heap, uint32_t id);

/* The heap must have the id. */
static inline uint64_t heap_rank(const struct heap *heap, uint32_t id)
{
    return heap->entries[heap->positions[id] - 1].rank;
}
