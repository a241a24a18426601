#include "base/mmap_alloc.h"

#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"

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

size_t mmap_page_bytes(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

void mmap_discard(void *start, size_t size)
{
    size_t page_bytes = mmap_page_bytes();
    size_t skipped = align_up((uintptr_t)start, page_bytes) - (uintptr_t)start;

    /* It fails only for locked memory, which then stays resident. */
    if (size >= skipped + page_bytes)
        (void)madvise((char *)start + skipped, align_down(size - skipped, page_bytes),
                      MADV_DONTNEED);
}

void mmap_avoid_huge_pages(void *pages, size_t size)
{
    (void)madvise(pages, size, MADV_NOHUGEPAGE);
}
