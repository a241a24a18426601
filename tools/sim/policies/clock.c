/* CLOCK, or second chance: FIFO, but an object that was used goes round once more. */
#include "tools/sim/object_policy.h"

static void evict(struct store *store)
{
    store_evict(store, order_sweep(store, ONLY_QUEUE));
}

const struct order clock_order = {
    .queues = ONLY_QUEUE,
    .evict = evict,
    .insert = order_append,
    .use = order_mark,
};
