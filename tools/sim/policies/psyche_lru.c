/* LRU under Psyche: each use is a new start, and so a new prediction. */
#include "tools/sim/psyche.h"

enum { RECENCY = 1, PARKED };

static void evict(struct store *store)
{
    struct object *oldest = store_oldest(store, RECENCY);
    struct object *victim = oldest ? oldest : psyche_soonest(store);

    psyche_learn(store, victim);
    store_evict(store, victim);
    psyche_sample_expired(store);
}

static void use(struct store *store, struct object *object)
{
    psyche_enter(store, object, 0);
    if (!psyche_park(store, object, PARKED, 0))
        store_push(store, RECENCY, object);
}

static int insert(struct store *store, struct object *object)
{
    use(store, object);
    return 0;
}

const struct object_policy psyche_lru_object_policy = {
    .queues = PARKED,
    .state_bytes = sizeof(struct psyche),
    .extra_bytes = sizeof(struct psyche_object),
    .evict = evict,
    .insert = insert,
    .use = use,
};
