#include "base/mmap_alloc.h"

#include <sys/mman.h>

void *mmap_alloc(size_t size)
{
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pages == MAP_FAILED)
        return NULL;

    /* Both are advice that a kernel may decline. */
    (void)madvise(pages, size, MADV_HUGEPAGE);
    (void)madvise(pages, size, MADV_DONTFORK);
    return pages;
}

void mmap_free(void *pages, size_t size)
{
    if (pages)
        munmap(pages, size);
}
