#include "flash/journal/word_list.h"

#include "base/bytes.h"
#include "base/mmap_alloc.h"

static size_t mapped_bytes(const struct word_pool *pool)
{
    return ((size_t)pool->capacity + 1) * sizeof(struct word_chunk);
}

bool word_pool_init(struct word_pool *pool, uint64_t bytes)
{
    *pool = (struct word_pool){
        .capacity = (uint32_t)MIN(bytes / sizeof(struct word_chunk), UINT32_MAX - 1)};
    pool->chunks = mmap_alloc(mapped_bytes(pool));
    return pool->chunks != NULL;
}

void word_pool_destroy(struct word_pool *pool)
{
    mmap_free(pool->chunks, mapped_bytes(pool));
    *pool = (struct word_pool){0};
}

bool word_list_extend(struct word_list *list, struct word_pool *pool)
{
    uint32_t chunk = pool->first_free;

    if (chunk)
        pool->first_free = pool->chunks[chunk].next;
    else if (pool->touched < pool->capacity)
        chunk = ++pool->touched;
    else
        return false;

    *(list->first ? &pool->chunks[list->last].next : &list->first) = chunk;
    list->last = chunk;
    return true;
}

void word_list_clear(struct word_list *list, struct word_pool *pool)
{
    if (list->first) {
        pool->chunks[list->last].next = pool->first_free;
        pool->first_free = list->first;
    }
    *list = (struct word_list){0};
}
