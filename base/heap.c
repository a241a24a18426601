#include "base/heap.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/vector.h"

/* Four children make half as many levels as two, and each level is a cache miss. */
enum { CHILDREN = 4, FIRST_CAPACITY = 64 };

/* Both arrays are one allocation, the positions after the entries. */
static size_t bytes_for(size_t capacity, bool is_indexed)
{
    return capacity * (sizeof(struct heap_entry) + (is_indexed ? sizeof(uint32_t) : 0));
}

void heap_free(struct heap *heap)
{
    vector_free(heap->entries, bytes_for(heap->capacity, heap->positions != NULL));
    *heap = (struct heap){0};
}

/* Makes the capacity greater than `index`. */
static int grow(struct heap *heap, uint32_t index, bool is_indexed)
{
    uint32_t capacity = (uint32_t)clamp(2 * power_of_two_below(index), FIRST_CAPACITY, UINT32_MAX);
    struct heap_entry *entries =
        index < capacity ? vector_new(bytes_for(capacity, is_indexed)) : NULL;
    if (!entries)
        return fail_no_memory();

    uint32_t *positions = is_indexed ? (uint32_t *)(entries + capacity) : NULL;
    struct heap grown = {entries, positions, heap->count, capacity};
    if (heap->entries)
        memcpy(entries, heap->entries, heap->count * sizeof *entries);
    if (positions && heap->positions)
        memcpy(positions, heap->positions, heap->capacity * sizeof *positions);
    heap_free(heap);
    *heap = grown;
    return 0;
}

static void store_at(struct heap *heap, size_t at, struct heap_entry entry)
{
    heap->entries[at] = entry;
    if (heap->positions)
        heap->positions[entry.id] = (uint32_t)at + 1;
}

/* Puts `entry` in the hole at `at`, after moving the hole up or down to where the entry belongs. */
static void sift(struct heap *heap, size_t at, struct heap_entry entry)
{
    const struct heap_entry *entries = heap->entries;

    for (; at > 0 && entry.rank < entries[(at - 1) / CHILDREN].rank; at = (at - 1) / CHILDREN)
        store_at(heap, at, entries[(at - 1) / CHILDREN]);

    for (size_t first; (first = at * CHILDREN + 1) < heap->count;) {
        size_t lowest = first;
        for (size_t child = first + 1; child < MIN(first + CHILDREN, heap->count); child++)
            lowest = entries[child].rank < entries[lowest].rank ? child : lowest;
        if (entries[lowest].rank >= entry.rank)
            break;
        store_at(heap, at, entries[lowest]);
        at = lowest;
    }
    store_at(heap, at, entry);
}

int heap_push(struct heap *heap, uint64_t id, uint64_t rank)
{
    int rc = heap->count < heap->capacity ? 0 : grow(heap, heap->count, false);

    if (rc == 0)
        sift(heap, heap->count++, (struct heap_entry){rank, id});
    return rc;
}

int heap_reserve(struct heap *heap, uint32_t id)
{
    return id < heap->capacity ? 0 : grow(heap, id, true);
}

void heap_put(struct heap *heap, uint32_t id, uint64_t rank)
{
    size_t at = heap->positions[id] ? heap->positions[id] - 1 : heap->count++;

    sift(heap, at, (struct heap_entry){rank, id});
}

static struct heap_entry remove_at(struct heap *heap, size_t at)
{
    struct heap_entry removed = heap->entries[at];

    if (heap->positions)
        heap->positions[removed.id] = 0;
    if (at < --heap->count)
        sift(heap, at, heap->entries[heap->count]);
    return removed;
}

void heap_remove(struct heap *heap, uint32_t id)
{
    remove_at(heap, heap->positions[id] - 1);
}

struct heap_entry heap_pop(struct heap *heap)
{
    return remove_at(heap, 0);
}
