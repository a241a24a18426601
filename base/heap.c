#include "base/heap.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/vector.h"

/* Four children make half as many levels as two, and each level is a cache miss. */
enum { CHILDREN = 4, FIRST_CAPACITY = 64 };

/* Both arrays are one allocation, the places after the entries. */
static size_t bytes_for(size_t capacity)
{
    return capacity * (sizeof(struct heap_entry) + sizeof(uint32_t));
}

void heap_free(struct heap *heap)
{
    vector_free(heap->entries, bytes_for(heap->capacity));
    *heap = (struct heap){0};
}

int heap_reserve(struct heap *heap, uint32_t id)
{
    if (id < heap->capacity)
        return 0;

    uint32_t capacity = (uint32_t)clamp(2 * power_of_two_below(id), FIRST_CAPACITY, UINT32_MAX);
    struct heap_entry *entries = vector_new(bytes_for(capacity));
    if (!entries)
        return fail_no_memory();

    struct heap grown = {entries, heap->count, (uint32_t *)(entries + capacity), capacity};
    if (heap->entries) {
        memcpy(grown.entries, heap->entries, heap->count * sizeof *entries);
        memcpy(grown.positions, heap->positions, heap->capacity * sizeof *grown.positions);
    }
    heap_free(heap);
    *heap = grown;
    return 0;
}

static void position(struct heap *heap, size_t at, struct heap_entry entry)
{
    heap->entries[at] = entry;
    heap->positions[entry.id] = (uint32_t)at + 1;
}

/* Puts `entry` in the hole at `at`, after moving the hole up or down to where the entry belongs. */
static void settle(struct heap *heap, size_t at, struct heap_entry entry)
{
    const struct heap_entry *entries = heap->entries;

    for (; at > 0 && entry.rank < entries[(at - 1) / CHILDREN].rank; at = (at - 1) / CHILDREN)
        position(heap, at, entries[(at - 1) / CHILDREN]);

    for (size_t first; (first = at * CHILDREN + 1) < heap->count;) {
        size_t lowest = first;
        for (size_t child = first + 1; child < MIN(first + CHILDREN, heap->count); child++)
            lowest = entries[child].rank < entries[lowest].rank ? child : lowest;
        if (entries[lowest].rank >= entry.rank)
            break;
        position(heap, at, entries[lowest]);
        at = lowest;
    }
    position(heap, at, entry);
}

void heap_put(struct heap *heap, uint32_t id, uint64_t rank)
{
    size_t at = heap->positions[id] ? heap->positions[id] - 1 : heap->count++;

    settle(heap, at, (struct heap_entry){rank, id});
}

void heap_remove(struct heap *heap, uint32_t id)
{
    size_t at = heap->positions[id] - 1;

    heap->positions[id] = 0;
    if (at < --heap->count)
        settle(heap, at, heap->entries[heap->count]);
}
