/* A queue of object ids, oldest first, from which any id can be removed. It is a ring with holes,
 * so the next victims are known early enough to prefetch. A linked list would have a CPU cache miss
 * for each. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Positions count up and wrap at 2^32. The ring's length is a power of two. */
struct id_queue {
    uint32_t *ids; /* 0 is a hole */
    uint32_t mask;
    uint32_t first; /* nothing is before it */
    uint32_t end;
    bool drops_keys; /* its oldest leave the hash table too, so prefetch their buckets */
};

static inline uint32_t *id_queue_at(const struct id_queue *queue, uint32_t position)
{
    return &queue->ids[position & queue->mask];
}
