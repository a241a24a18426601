/* S3-FIFO under Psyche, which its paper leaves open. Each queue is a level, and an object's uses
 * tell how many more passes through the main queue it gets. A parked object still counts toward
 * the share of its queue. */
#include "tools/sim/policies/s3fifo.h"
#include "tools/sim/psyche.h"

enum { PARKED_SMALL = GHOSTS + 1, PARKED_MAIN };

static bool park(struct store *store, struct object *object, unsigned queue)
{
    unsigned turns = queue == MAIN ? object->uses : object->uses >= S3FIFO_USES_TO_PROMOTE;

    return psyche_park(store, object, queue == SMALL && !turns ? PARKED_SMALL : PARKED_MAIN,
                       turns * psyche_predict(store, MAIN));
}

static void enter(struct store *store, struct object *object, unsigned queue)
{
    psyche_enter(store, object, queue);
    if (!park(store, object, queue))
        store_push(store, queue, object);
}

static void evict_from_main(struct store *store, struct object *oldest)
{
    if (oldest->uses) {
        oldest->uses--;
        enter(store, oldest, MAIN);
    } else {
        store_evict(store, oldest);
        psyche_sample_expired(store);
    }
}

static void evict_from_small(struct store *store)
{
    for (struct object *oldest; (oldest = store_oldest(store, SMALL));) {
        psyche_learn(store, oldest);
        if (oldest->uses < S3FIFO_USES_TO_PROMOTE) {
            store_evict_to_ghost(store, oldest, GHOSTS);
            store_trim_ghosts(store, GHOSTS, s3fifo_ghost_share(store));
            psyche_sample_expired(store);
            return;
        }
        oldest->uses = 0;
        enter(store, oldest, MAIN);
    }
}

static void evict(struct store *store)
{
    const uint64_t *weights = store->queue_weights;
    bool is_mains_turn = weights[MAIN] + weights[PARKED_MAIN] > s3fifo_main_share(store) ||
                         weights[SMALL] + weights[PARKED_SMALL] == 0;
    struct object *oldest = store_oldest(store, is_mains_turn ? MAIN : SMALL);

    if (!oldest) {
        psyche_learn(store, psyche_soonest(store));
        store_evict(store, psyche_soonest(store));
    } else if (is_mains_turn) {
        psyche_learn(store, oldest);
        evict_from_main(store, oldest);
    } else {
        evict_from_small(store);
    }
}

static int insert(struct store *store, struct object *object)
{
    enter(store, object, store->returned_from == GHOSTS ? MAIN : SMALL);
    return 0;
}

static void use(struct store *store, struct object *object)
{
    s3fifo_use(store, object);

    /* A use only puts eviction off, so a parked object stays parked unless its TTL is new. */
    if (object->queue == SMALL || object->queue == MAIN)
        park(store, object, object->queue);
    else if (store->request->operation == TRACE_SET)
        enter(store, object, object->queue == PARKED_SMALL ? SMALL : MAIN);
}

const struct object_policy psyche_s3fifo_object_policy = {
    .queues = PARKED_MAIN,
    .state_bytes = sizeof(struct psyche),
    .extra_bytes = sizeof(struct psyche_object),
    .evict = evict,
    .insert = insert,
    .use = use,
};
