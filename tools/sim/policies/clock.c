/* CLOCK, or second chance: FIFO, but an object that was used goes round once more. */
#include "tools/sim/object_policy.h"

static void evict(struct store *store)
{
    store_evict(store, object_policy_clock_victim(store, ONLY_QUEUE));
}

const struct object_policy clock_object_policy = {
    .queues = ONLY_QUEUE,
    .evict = evict,
    .insert = object_policy_append,
    .use = object_policy_set_visited,
};
