#include "tools/sim/vector.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/pages.h"

#define HUGE_PAGE_BYTES (2 * MIB)
#define LARGE_BYTES (512 * KIB)

void *space_new(size_t bytes)
{
    return bytes < LARGE_BYTES ? calloc(1, MAX(bytes, 1))
                               : pages_new(align_up(bytes, HUGE_PAGE_BYTES));
}

void *space_grow(void *old, size_t old_bytes, size_t new_bytes)
{
    void *space = space_new(new_bytes);

    if (space && old) {
        memcpy(space, old, old_bytes);
        space_free(old, old_bytes);
    }
    return space;
}

void space_free(void *space, size_t bytes)
{
    if (bytes < LARGE_BYTES)
        free(space);
    else
        pages_free(space, align_up(bytes, HUGE_PAGE_BYTES));
}
