#include "edge/net/memfd_arena.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"

/* Linux has had it since 6.1, and glibc names it only from 2.37. */
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

void memfd_arena_release(struct memfd_arena *arena, size_t size)
{
    if (atomic_fetch_sub_explicit(&arena->held_bytes, size, memory_order_acq_rel) > size)
        return;

    if (arena->data)
        munmap(arena->data, ARENA_BYTES);
    if (arena->fd >= 0)
        close(arena->fd);
    atomic_fetch_sub_explicit(&arena->arenas->bytes, ARENA_BYTES, memory_order_relaxed);
    free(arena);
}

/* A huge page needs an address that is a multiple of its size. */
static uint8_t *map_aligned(int fd)
{
    uint8_t *room =
        mmap(NULL, 2 * (size_t)ARENA_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room == MAP_FAILED)
        return NULL;

    size_t lead = align_up((uintptr_t)room, ARENA_BYTES) - (uintptr_t)room;
    uint8_t *data = room + lead;
    if (mmap(data, ARENA_BYTES, PROT_READ, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED) {
        munmap(room, 2 * (size_t)ARENA_BYTES);
        return NULL;
    }

    if (lead)
        munmap(room, lead);
    munmap(data + ARENA_BYTES, ARENA_BYTES - lead);
    return data;
}

static struct memfd_arena *make_arena(struct memfd_arenas *arenas)
{
    struct memfd_arena *arena =
        arenas->bytes + ARENA_BYTES <= arenas->max_bytes ? malloc(sizeof *arena) : NULL;
    if (!arena)
        return NULL;

    *arena =
        (struct memfd_arena){arenas, memfd_create("weir-bodies", MFD_CLOEXEC), NULL, ARENA_BYTES};
    atomic_fetch_add_explicit(&arenas->bytes, ARENA_BYTES, memory_order_relaxed);
    if (arena->fd >= 0 && pwrite(arena->fd, "", 1, ARENA_BYTES - 1) == 1)
        arena->data = map_aligned(arena->fd);
    if (!arena->data) {
        memfd_arena_release(arena, ARENA_BYTES);
        return NULL;
    }

    /* Sending from small pages works too, but the kernel then finds and counts each of them. */
    (void)madvise(arena->data, ARENA_BYTES, MADV_COLLAPSE);
    return arena;
}

void arenas_close(struct memfd_arenas *arenas)
{
    if (arenas->newest)
        memfd_arena_release(arenas->newest, ARENA_BYTES);
    arenas->newest = NULL;
    arenas->used = 0;
}

uint8_t *arenas_add(struct memfd_arenas *arenas, const void *data, size_t size,
                    struct memfd_arena **arena)
{
    pthread_mutex_lock(&arenas->lock);
    if (arenas->used + size > ARENA_BYTES)
        arenas_close(arenas);
    if (!arenas->newest)
        arenas->newest = make_arena(arenas);

    size_t offset = arenas->used;
    *arena = arenas->newest;
    if (*arena) {
        atomic_fetch_add_explicit(&(*arena)->held_bytes, size, memory_order_acq_rel);
        arenas->used += size;
    }
    pthread_mutex_unlock(&arenas->lock);

    if (!*arena)
        return NULL;
    if (pwrite((*arena)->fd, data, size, (off_t)offset) == (ssize_t)size)
        return (*arena)->data + offset;
    memfd_arena_release(*arena, size);
    return NULL;
}

bool arena_is_sparse(const struct memfd_arena *arena)
{
    return atomic_load_explicit(&arena->held_bytes, memory_order_relaxed) < ARENA_BYTES / 2;
}

void arenas_init(struct memfd_arenas *arenas, uint64_t max_bytes)
{
    *arenas = (struct memfd_arenas){.max_bytes = max_bytes};
    pthread_mutex_init(&arenas->lock, NULL);
}
