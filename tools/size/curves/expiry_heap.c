#include "tools/size/curves/expiry_heap.h"

#include <stdlib.h>

#include "base/error.h"

void expiry_heap_destroy(struct expiry_heap *expiries)
{
    free(expiries->heap);
}

int expiry_heap_add(struct expiry_heap *expiries, struct key_expiry item)
{
    if (expiries->count == expiries->capacity) {
        size_t capacity = 2 * expiries->capacity + 256;
        struct key_expiry *heap = reallocarray(expiries->heap, capacity, sizeof *heap);
        if (!heap)
            return fail_no_memory();
        expiries->heap = heap;
        expiries->capacity = capacity;
    }

    size_t at = expiries->count++;
    for (; at && expiries->heap[(at - 1) / 2].expiry > item.expiry; at = (at - 1) / 2)
        expiries->heap[at] = expiries->heap[(at - 1) / 2];
    expiries->heap[at] = item;
    return 0;
}

struct key_expiry expiry_heap_pop(struct expiry_heap *expiries)
{
    struct key_expiry *heap = expiries->heap;
    struct key_expiry earliest = heap[0];
    struct key_expiry last = heap[--expiries->count];
    size_t at = 0;

    for (size_t child = 1; child < expiries->count; at = child, child = 2 * child + 1) {
        child += child + 1 < expiries->count && heap[child + 1].expiry < heap[child].expiry;
        if (heap[child].expiry >= last.expiry)
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return earliest;
}
