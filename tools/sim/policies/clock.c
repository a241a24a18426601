/* CLOCK, or second chance: FIFO, but an object that was used goes round once more. */
#include "tools/sim/queue_ops.h"

static void evict(struct store *store)
{
    store_evict(store, queue_clock_victim(store, ONLY_QUEUE));
}

const struct object_policy clock_object_policy = {
    .queues = ONLY_QUEUE,
    .evict = evict,
    .insert = queue_append,
    .use = queue_set_visited,
};
