/* Least frequently used, and of those the least recently. A count is lost on eviction.
 * Most victims were never used, so those wait in a queue, and only the others in a heap. */
#include "tools/sim/policies/lfu.h"
#include "tools/sim/queue_ops.h"

static void stop(struct store *store)
{
    heap_free(store->state);
}

static void evict(struct store *store)
{
    const struct heap *used = store->state;
    struct object *unused = store_oldest(store, ONLY_QUEUE);

    store_evict(store, unused ? unused : &store->objects[used->entries[0].id]);
}

static int insert(struct store *store, struct object *object)
{
    store_push(store, ONLY_QUEUE, object);
    return heap_reserve(store->state, store_id(store, object));
}

static void use(struct store *store, struct object *object)
{
    struct heap *used = store->state;
    uint32_t id = store_id(store, object);

    heap_put(used, id, lfu_next_rank(store, object->queue == NO_QUEUE ? heap_rank(used, id) : 0));
    store_unlink(store, object);
}

static void leave(struct store *store, struct object *object)
{
    if (object->queue == NO_QUEUE)
        heap_remove(store->state, store_id(store, object));
}

const struct object_policy lfu_object_policy = {
    .queues = ONLY_QUEUE,
    .state_bytes = sizeof(struct heap),
    .stop = stop,
    .evict = evict,
    .insert = insert,
    .use = use,
    .leave = leave,
};
