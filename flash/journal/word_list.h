/* Lists of 32-bit words that grow in chunks from one pool of a fixed size. The pool is a single
 * mapping, so unused parts cost nothing and all of it returns to the system at the end. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { WORDS_PER_CHUNK = 31 };

/* Chunks are numbered from 1, and 0 is none. */
struct word_chunk {
    uint32_t next;
    uint32_t words[WORDS_PER_CHUNK];
};

struct word_pool {
    struct word_chunk *chunks;
    uint32_t capacity;
    uint32_t touched; /* the chunks that have ever been used */
    uint32_t first_free;
};

/* All zeros is an empty list. */
struct word_list {
    uint32_t first;
    uint32_t last;
    uint64_t length;
};

struct word_cursor {
    const struct word_pool *pool;
    uint32_t chunk;
    uint32_t index;
    uint64_t left;
};

/* The pool's bytes that a list of this length takes. */
static inline uint64_t word_list_bytes(uint64_t length)
{
    return (length + WORDS_PER_CHUNK - 1) / WORDS_PER_CHUNK * sizeof(struct word_chunk);
}

/* Returns false when out of memory. A pool that is all zeros may be destroyed too. */
bool word_pool_init(struct word_pool *pool, uint64_t bytes);
void word_pool_destroy(struct word_pool *pool);

/* Gives a list a further chunk, or returns false if the pool has none. */
bool word_list_extend(struct word_list *list, struct word_pool *pool);

/* Returns false if the pool is used up. */
static inline bool word_list_add(struct word_list *list, struct word_pool *pool, uint32_t word)
{
    uint64_t index = list->length % WORDS_PER_CHUNK;

    if (!index && !word_list_extend(list, pool))
        return false;

    pool->chunks[list->last].words[index] = word;
    list->length++;
    return true;
}

/* Empties a list, and returns its chunks to the pool. */
void word_list_clear(struct word_list *list, struct word_pool *pool);

static inline struct word_cursor word_list_read(const struct word_list *list,
                                                const struct word_pool *pool)
{
    return (struct word_cursor){pool, list->first, 0, list->length};
}

/* `cursor->left` is not 0. */
static inline uint32_t word_cursor_next(struct word_cursor *cursor)
{
    if (cursor->index == WORDS_PER_CHUNK) {
        cursor->chunk = cursor->pool->chunks[cursor->chunk].next;
        cursor->index = 0;
    }
    cursor->left--;
    return cursor->pool->chunks[cursor->chunk].words[cursor->index++];
}
