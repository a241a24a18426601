#include "edge/net/chunk.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"
#include "edge/net/ration.h"

static struct chunk *fill_in(struct chunk *chunk, const void *data, size_t size, weir_item *item)
{
    *chunk = (struct chunk){1, -1, (uint8_t *)data, size, item, NULL};
    ration_take(sizeof *chunk + size);
    return chunk;
}

struct chunk *chunk_new(size_t size)
{
    struct chunk *chunk = malloc(sizeof *chunk + size);

    return chunk ? fill_in(chunk, chunk + 1, size, NULL) : NULL;
}

struct chunk *chunk_from_item(weir_item *item)
{
    struct chunk *chunk = malloc(sizeof *chunk);

    if (chunk)
        return fill_in(chunk, weir_item_data(item), weir_item_size(item), item);
    weir_item_release(item);
    return NULL;
}

static uint64_t file_bytes(size_t size)
{
    return align_up(size, (uint64_t)getpagesize());
}

static void close_file(struct chunk *chunk)
{
    if (chunk->data != MAP_FAILED)
        munmap(chunk->data, chunk->size);
    if (chunk->fd >= 0)
        close(chunk->fd);
    atomic_fetch_sub_explicit(&chunk->files->bytes, file_bytes(chunk->size), memory_order_relaxed);
    atomic_fetch_sub_explicit(&chunk->files->count, 1, memory_order_relaxed);
}

struct chunk *chunk_in_file(struct chunk_files *files, const void *data, size_t size)
{
    struct chunk *chunk = malloc(sizeof *chunk);
    if (!chunk)
        return NULL;

    uint64_t bytes =
        atomic_fetch_add_explicit(&files->bytes, file_bytes(size), memory_order_relaxed);
    uint64_t count = atomic_fetch_add_explicit(&files->count, 1, memory_order_relaxed);
    *chunk = (struct chunk){1, -1, MAP_FAILED, size, NULL, files};
    if (bytes + file_bytes(size) <= files->max_bytes && count < files->max_count)
        chunk->fd = memfd_create("weir-body", MFD_CLOEXEC);
    if (chunk->fd >= 0 && write(chunk->fd, data, size) == (ssize_t)size)
        chunk->data = mmap(NULL, size, PROT_READ, MAP_SHARED, chunk->fd, 0);
    if (chunk->data != MAP_FAILED)
        return chunk;

    chunk_release(chunk);
    return NULL;
}

struct chunk *chunk_hold(struct chunk *chunk)
{
    if (chunk)
        atomic_fetch_add_explicit(&chunk->holders, 1, memory_order_relaxed);
    return chunk;
}

void chunk_release(struct chunk *chunk)
{
    if (!chunk || atomic_fetch_sub_explicit(&chunk->holders, 1, memory_order_acq_rel) > 1)
        return;

    if (chunk->files)
        close_file(chunk);
    else
        ration_return(sizeof *chunk + chunk->size);
    weir_item_release(chunk->item);
    free(chunk);
}
