#include "edge/net/memfd_arena.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"

/* Linux has had it since 6.1, and glibc names it only from 2.37. */
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

void slab_release(struct slab *slab, size_t size)
{
    if (atomic_fetch_sub_explicit(&slab->held_bytes, size, memory_order_acq_rel) > size)
        return;

    if (slab->data)
        munmap(slab->data, SLAB_BYTES);
    if (slab->fd >= 0)
        close(slab->fd);
    atomic_fetch_sub_explicit(&slab->slabs->bytes, SLAB_BYTES, memory_order_relaxed);
    free(slab);
}

/* A huge page needs an address that is a multiple of its size. */
static uint8_t *map_aligned(int fd)
{
    uint8_t *room =
        mmap(NULL, 2 * (size_t)SLAB_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room == MAP_FAILED)
        return NULL;

    size_t lead = align_up((uintptr_t)room, SLAB_BYTES) - (uintptr_t)room;
    uint8_t *data = room + lead;
    if (mmap(data, SLAB_BYTES, PROT_READ, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED) {
        munmap(room, 2 * (size_t)SLAB_BYTES);
        return NULL;
    }

    if (lead)
        munmap(room, lead);
    munmap(data + SLAB_BYTES, SLAB_BYTES - lead);
    return data;
}

static struct slab *make_slab(struct slabs *slabs)
{
    struct slab *slab = slabs->bytes + SLAB_BYTES <= slabs->max_bytes ? malloc(sizeof *slab) : NULL;
    if (!slab)
        return NULL;

    *slab = (struct slab){slabs, memfd_create("weir-bodies", MFD_CLOEXEC), NULL, SLAB_BYTES};
    atomic_fetch_add_explicit(&slabs->bytes, SLAB_BYTES, memory_order_relaxed);
    if (slab->fd >= 0 && pwrite(slab->fd, "", 1, SLAB_BYTES - 1) == 1)
        slab->data = map_aligned(slab->fd);
    if (!slab->data) {
        slab_release(slab, SLAB_BYTES);
        return NULL;
    }

    /* Sending from small pages works too, but the kernel then finds and counts each of them. */
    (void)madvise(slab->data, SLAB_BYTES, MADV_COLLAPSE);
    return slab;
}

void slabs_close(struct slabs *slabs)
{
    if (slabs->newest)
        slab_release(slabs->newest, SLAB_BYTES);
    slabs->newest = NULL;
    slabs->used = 0;
}

uint8_t *slabs_add(struct slabs *slabs, const void *data, size_t size, struct slab **slab)
{
    pthread_mutex_lock(&slabs->lock);
    if (slabs->used + size > SLAB_BYTES)
        slabs_close(slabs);
    if (!slabs->newest)
        slabs->newest = make_slab(slabs);

    size_t offset = slabs->used;
    *slab = slabs->newest;
    if (*slab) {
        atomic_fetch_add_explicit(&(*slab)->held_bytes, size, memory_order_acq_rel);
        slabs->used += size;
    }
    pthread_mutex_unlock(&slabs->lock);

    if (!*slab)
        return NULL;
    if (pwrite((*slab)->fd, data, size, (off_t)offset) == (ssize_t)size)
        return (*slab)->data + offset;
    slab_release(*slab, size);
    return NULL;
}

bool slab_is_sparse(const struct slab *slab)
{
    return atomic_load_explicit(&slab->held_bytes, memory_order_relaxed) < SLAB_BYTES / 2;
}

void slabs_init(struct slabs *slabs, uint64_t max_bytes)
{
    *slabs = (struct slabs){.max_bytes = max_bytes};
    pthread_mutex_init(&slabs->lock, NULL);
}
