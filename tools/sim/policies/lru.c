/* Least recently used. */
#include "tools/sim/object_policy.h"

static void evict(struct store *store)
{
    store_evict(store, store_oldest(store, ONLY_QUEUE));
}

static void use(struct store *store, struct object *object)
{
    store_push(store, ONLY_QUEUE, object);
}

const struct order lru_order = {
    .queues = ONLY_QUEUE,
    .evict = evict,
    .insert = order_append,
    .use = use,
};
