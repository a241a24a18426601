/* Large zeroed allocations, straight from the kernel. They are resident only once touched, use huge
 * pages where those are offered, and are absent from a forked child. */
#pragma once

#include <stddef.h>

/* Returns NULL when out of memory. */
void *mmap_alloc(size_t size);
void mmap_free(void *pages, size_t size);

size_t mmap_page_bytes(void);

/* Gives the whole pages within a range back to the kernel. They read as zeros afterwards. */
void mmap_discard(void *start, size_t size);

/* Keeps the kernel from making any more huge pages in an allocation. */
void mmap_avoid_huge_pages(void *pages, size_t size);
