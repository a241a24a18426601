/* Keys by expiry, earliest first. None can be taken out early: whoever takes a due key checks
 * whether its expiry still stands. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct deadline {
    uint64_t hash;
    uint32_t expiry;
};

/* Starts zeroed. Setting `count` to 0 empties it. */
struct deadlines {
    struct deadline *heap;
    size_t count;
    size_t capacity;
};

void deadlines_destroy(struct deadlines *deadlines);

int deadlines_add(struct deadlines *deadlines, struct deadline deadline);

static inline bool deadlines_are_due(const struct deadlines *deadlines, uint32_t now)
{
    return deadlines->count && deadlines->heap[0].expiry <= now;
}

/* Takes the earliest. There must be one. */
struct deadline deadlines_take(struct deadlines *deadlines);
