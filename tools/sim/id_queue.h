/* A queue of object ids, oldest first, from which any can be taken out. It is a ring with holes,
 * not a linked list: the next victims are then known early enough to prefetch them, where a list
 * waits for memory once for each. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Places count up and wrap at 2^32. The ring's length is a power of two. */
struct id_queue {
    uint32_t *ids; /* 0 is a hole */
    uint32_t mask;
    uint32_t first; /* nothing is before it */
    uint32_t end;
    bool drops_keys; /* its oldest are forgotten, which takes their buckets too */
};

static inline uint32_t *id_queue_at(const struct id_queue *queue, uint32_t position)
{
    return &queue->ids[position & queue->mask];
}
