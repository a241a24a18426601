/* SIEVE (Zhang and others, NSDI 2024): as CLOCK, but survivors stay where they are, and a hand
 * moves past them from old to new. */
#include "tools/sim/queue_ops.h"

struct sieve {
    uint32_t hand; /* an id, or 0 to start again at the oldest */
};

static void move_hand_past(struct store *store, const struct object *object)
{
    const struct object *newer = store_newer(store, object);

    ((struct sieve *)store->state)->hand = newer ? store_id(store, newer) : 0;
}

static void evict(struct store *store)
{
    const struct sieve *sieve = store->state;

    for (;;) {
        struct object *object =
            sieve->hand ? &store->objects[sieve->hand] : store_oldest(store, ONLY_QUEUE);

        move_hand_past(store, object);
        if (!object->uses) {
            store_evict(store, object);
            return;
        }
        object->uses = 0;
    }
}

static void leave(struct store *store, struct object *object)
{
    const struct sieve *sieve = store->state;

    if (sieve->hand == store_id(store, object))
        move_hand_past(store, object);
}

const struct object_policy sieve_object_policy = {
    .queues = ONLY_QUEUE,
    .state_bytes = sizeof(struct sieve),
    .evict = evict,
    .insert = queue_append,
    .use = queue_set_visited,
    .leave = leave,
};
