#include "tools/size/curves/expiry_heap.h"

#include <stdlib.h>

#include "base/error.h"

void deadlines_destroy(struct deadlines *deadlines)
{
    free(deadlines->heap);
}

int deadlines_add(struct deadlines *deadlines, struct deadline deadline)
{
    if (deadlines->count == deadlines->capacity) {
        size_t capacity = 2 * deadlines->capacity + 256;
        struct deadline *heap = reallocarray(deadlines->heap, capacity, sizeof *heap);
        if (!heap)
            return fail_no_memory();
        deadlines->heap = heap;
        deadlines->capacity = capacity;
    }

    size_t at = deadlines->count++;
    for (; at && deadlines->heap[(at - 1) / 2].expiry > deadline.expiry; at = (at - 1) / 2)
        deadlines->heap[at] = deadlines->heap[(at - 1) / 2];
    deadlines->heap[at] = deadline;
    return 0;
}

struct deadline deadlines_take(struct deadlines *deadlines)
{
    struct deadline *heap = deadlines->heap;
    struct deadline earliest = heap[0];
    struct deadline last = heap[--deadlines->count];
    size_t at = 0;

    for (size_t child = 1; child < deadlines->count; at = child, child = 2 * child + 1) {
        child += child + 1 < deadlines->count && heap[child + 1].expiry < heap[child].expiry;
        if (heap[child].expiry >= last.expiry)
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return earliest;
}
