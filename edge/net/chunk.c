#include "edge/net/chunk.h"

#include <stdlib.h>

#include "edge/net/memory_quota.h"

static struct chunk *fill_in(struct chunk *chunk, void *data, size_t size, weir_item *item)
{
    *chunk = (struct chunk){1, data, size, item, NULL};
    memory_quota_take(sizeof *chunk + size);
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
        return fill_in(chunk, (void *)weir_item_data(item), weir_item_size(item), item);
    weir_item_release(item);
    return NULL;
}

struct chunk *chunk_in_arena(struct memfd_arenas *arenas, const void *data, size_t size)
{
    struct chunk *chunk = malloc(sizeof *chunk);
    struct memfd_arena *arena = NULL;
    uint8_t *copy = chunk ? arenas_add(arenas, data, size, &arena) : NULL;

    if (!copy) {
        free(chunk);
        return NULL;
    }
    *chunk = (struct chunk){1, copy, size, NULL, arena};
    return chunk;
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

    if (chunk->arena)
        memfd_arena_release(chunk->arena, chunk->size);
    else
        memory_quota_return(sizeof *chunk + chunk->size);
    weir_item_release(chunk->item);
    free(chunk);
}
