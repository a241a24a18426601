/* A binary heap of rows, with the earliest first. */
#pragma once

#include "tools/lib/trace/record.h"

struct row_heap_entry {
    struct trace_row row;
    uint64_t rank; /* of two rows with one time, the lower comes first */
    void *owner;   /* for the caller's use */
};

/* Starts zeroed. */
struct row_heap {
    struct row_heap_entry *entries;
    size_t count;
    size_t capacity;
};

void row_heap_free(struct row_heap *heap);
int row_heap_push(struct row_heap *heap, const struct row_heap_entry *entry);

/* The heap must not be empty. */
struct row_heap_entry row_heap_pop(struct row_heap *heap);
