/* SIEVE (Zhang and others, NSDI 2024): as CLOCK, but survivors stay where they are, and a hand
 * moves past them from old to new. */
#include "bench/sim/order.h"

struct sieve {
    uint32_t hand; /* an id; below STORE_QUEUES it starts again at the oldest */
};

static void evict(struct store *store)
{
    struct sieve *sieve = store->state;

    for (;;) {
        struct object *object = sieve->hand < STORE_QUEUES ? store_oldest(store, ONLY_QUEUE)
                                                           : &store->objects[sieve->hand];
        sieve->hand = object->newer;
        if (!object->uses) {
            store_evict(store, object);
            return;
        }
        object->uses = 0;
    }
}

static void leave(struct store *store, struct object *object)
{
    struct sieve *sieve = store->state;

    if (sieve->hand == store_id(store, object))
        sieve->hand = object->newer;
}

const struct order sieve_order = {
    .state_bytes = sizeof(struct sieve),
    .evict = evict,
    .insert = order_append,
    .use = order_mark,
    .leave = leave,
};
