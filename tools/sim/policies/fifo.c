/* First in, first out. A set keeps the place of the value that it replaces. */
#include "tools/sim/queue_ops.h"

static void evict(struct store *store)
{
    store_evict(store, store_oldest(store, ONLY_QUEUE));
}

const struct object_policy fifo_object_policy = {
    .queues = ONLY_QUEUE,
    .evict = evict,
    .insert = queue_append,
};
