/* Keys by expiry, earliest first. None can be taken out early: whoever takes a due key checks
 * whether its expiry still stands. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct key_expiry {
    uint64_t hash;
    uint32_t expiry;
};

/* Starts zeroed. Setting `count` to 0 empties it. */
struct expiry_heap {
    struct key_expiry *heap;
    size_t count;
    size_t capacity;
};

void expiry_heap_destroy(struct expiry_heap *expiries);

int expiry_heap_add(struct expiry_heap *expiries, struct key_expiry item);

static inline bool expiry_heap_is_due(const struct expiry_heap *expiries, uint32_t now)
{
    return expiries->count && expiries->heap[0].expiry <= now;
}

/* Takes the earliest. There must be one. */
struct key_expiry expiry_heap_pop(struct expiry_heap *expiries);
