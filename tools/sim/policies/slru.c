/* Segmented LRU: four LRU queues of a quarter each. A use moves an object up one queue, and what
 * overflows moves down. */
#include "base/bytes.h"
#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

enum { LOWEST = 1, HIGHEST = 4 };

static uint64_t share(const struct store *store)
{
    return MAX(store->capacity / HIGHEST, 1);
}

static void evict(struct store *store)
{
    unsigned segment = LOWEST;

    while (!store->queue_weights[segment])
        segment++;
    store_evict(store, store_oldest(store, segment));
}

static int insert(struct store *store, struct object *object)
{
    unsigned segment = LOWEST;

    while (segment <= HIGHEST && store->queue_weights[segment] + object->weight > share(store))
        segment++;
    store_push(store, segment <= HIGHEST ? segment : LOWEST, object);
    return 0;
}

static void use(struct store *store, struct object *object)
{
    /* One that is larger than a segment would push out everything on its way, itself included. */
    if (object->queue == HIGHEST || object->weight > share(store)) {
        store_push(store, object->queue, object);
        return;
    }

    unsigned segment = object->queue + 1U;
    store_push(store, segment, object);
    for (; segment > LOWEST && store->queue_weights[segment] > share(store); segment--) {
        while (store->queue_weights[segment] > share(store))
            store_push(store, segment - 1, store_oldest(store, segment));
    }
    while (segment == LOWEST && store->queue_weights[LOWEST] > share(store))
        store_evict(store, store_oldest(store, LOWEST));
}

const struct object_policy slru_object_policy = {
    .queues = HIGHEST,
    .evict = evict,
    .insert = insert,
    .use = use,
};
