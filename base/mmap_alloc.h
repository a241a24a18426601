/* Large zeroed allocations, straight from the kernel: resident only once touched, in huge pages
 * where those are offered, and absent from a forked child. */
#pragma once

#include <stddef.h>

/* Returns NULL when out of memory. */
void *mmap_alloc(size_t size);
void mmap_free(void *pages, size_t size);
