/* Least recently used. */
#include "tools/sim/queue_ops.h"

static void evict(struct store *store)
{
    store_evict(store, store_oldest(store, ONLY_QUEUE));
}

static void use(struct store *store, struct object *object)
{
    store_push(store, ONLY_QUEUE, object);
}

const struct object_policy lru_object_policy = {
    .queues = ONLY_QUEUE,
    .evict = evict,
    .insert = queue_append,
    .use = use,
};
