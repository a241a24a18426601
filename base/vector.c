#include "base/vector.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/mmap_alloc.h"

#define HUGE_PAGE_BYTES (2 * MIB)
#define LARGE_BYTES (512 * KIB)

void *vector_new(size_t bytes)
{
    return bytes < LARGE_BYTES ? calloc(1, MAX(bytes, 1))
                               : mmap_alloc(align_up(bytes, HUGE_PAGE_BYTES));
}

void *vector_grow(void *old, size_t old_bytes, size_t new_bytes)
{
    void *vector = vector_new(new_bytes);

    if (vector && old) {
        memcpy(vector, old, old_bytes);
        vector_free(old, old_bytes);
    }
    return vector;
}

void vector_free(void *vector, size_t bytes)
{
    if (bytes < LARGE_BYTES)
        free(vector);
    else
        mmap_free(vector, align_up(bytes, HUGE_PAGE_BYTES));
}
