/* Object ids by rank, lowest first. Any id can be ranked anew or taken out. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct heap_entry {
    uint64_t rank;
    uint32_t id;
};

/* Starts zeroed. */
struct heap {
    struct heap_entry *entries; /* the first has the lowest rank */
    uint32_t count;
    uint32_t *positions; /* by id: its entry's position plus one, or 0 */
    uint32_t capacity;   /* of both arrays */
};

void heap_free(struct heap *heap);

static inline bool heap_has(const struct heap *heap, uint32_t id)
{
    return id < heap->capacity && heap->positions[id];
}

/* Makes room, so that heap_put cannot fail for this id or a lower one. */
int heap_reserve(struct heap *heap, uint32_t id);

/* Adds an id that has been reserved, or changes its rank. */
void heap_put(struct heap *heap, uint32_t id, uint64_t rank);

/* These two need an id that the heap has. */
void heap_remove(struct heap *heap, uint32_t id);

static inline uint64_t heap_rank(const struct heap *heap, uint32_t id)
{
    return heap->entries[heap->positions[id] - 1].rank;
}
