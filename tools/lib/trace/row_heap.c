#include "tools/lib/trace/row_heap.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"

static bool comes_before(const struct row_heap_entry *a, const struct row_heap_entry *b)
{
    if (a->row.request.time_seconds != b->row.request.time_seconds)
        return a->row.request.time_seconds < b->row.request.time_seconds;
    if (a->row.nanoseconds != b->row.nanoseconds)
        return a->row.nanoseconds < b->row.nanoseconds;
    return a->rank < b->rank;
}

void row_heap_free(struct row_heap *heap)
{
    free(heap->entries);
}

int row_heap_push(struct row_heap *heap, const struct row_heap_entry *entry)
{
    if (heap->count == heap->capacity) {
        size_t capacity = MAX(2 * heap->capacity, 16);
        struct row_heap_entry *grown = reallocarray(heap->entries, capacity, sizeof *grown);
        if (!grown)
            return fail_no_memory();

        heap->entries = grown;
        heap->capacity = capacity;
    }

    size_t at = heap->count++;
    for (; at && comes_before(entry, &heap->entries[(at - 1) / 2]); at = (at - 1) / 2)
        heap->entries[at] = heap->entries[(at - 1) / 2];
    heap->entries[at] = *entry;
    return 0;
}

struct row_heap_entry row_heap_pop(struct row_heap *heap)
{
    struct row_heap_entry *entries = heap->entries;
    struct row_heap_entry first = entries[0];
    const struct row_heap_entry *last = &entries[--heap->count];
    size_t at = 0;

    for (size_t child = 1; child < heap->count; at = child, child = 2 * at + 1) {
        child += child + 1 < heap->count && comes_before(&entries[child + 1], &entries[child]);
        if (!comes_before(&entries[child], last))
            break;
        entries[at] = entries[child];
    }
    entries[at] = *last;
    return first;
}
