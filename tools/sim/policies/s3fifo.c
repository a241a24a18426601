/* S3-FIFO (Yang and others, SOSP 2023): a small FIFO filters out what is used once, a ghost queue
 * lets it into the main FIFO if it returns, and the main FIFO reinserts what is in use. */
#include "tools/sim/policies/s3fifo.h"
#include "tools/sim/queue_ops.h"

void s3fifo_use(struct store *store, struct object *object)
{
    (void)store;
    object->uses = (uint16_t)MIN(object->uses + 1, S3FIFO_MAX_USES);
}

struct object *s3fifo_promote(struct store *store)
{
    struct object *oldest = NULL;

    while ((oldest = store_oldest(store, SMALL)) && oldest->uses >= S3FIFO_USES_TO_PROMOTE) {
        oldest->uses = 0;
        store_push(store, MAIN, oldest);
    }
    return oldest;
}

static void evict(struct store *store)
{
    if (store->queue_weights[MAIN] > s3fifo_main_share(store) || !store->queue_weights[SMALL]) {
        store_evict(store, queue_clock_victim(store, MAIN));
        return;
    }

    struct object *victim = s3fifo_promote(store);
    if (victim) {
        store_evict_to_ghost(store, victim, GHOSTS);
        store_trim_ghosts(store, GHOSTS, s3fifo_ghost_share(store));
    }
}

static int insert(struct store *store, struct object *object)
{
    store_push(store, store->returned_from == GHOSTS ? MAIN : SMALL, object);
    return 0;
}

const struct object_policy s3fifo_object_policy = {
    .queues = GHOSTS,
    .evict = evict,
    .insert = insert,
    .use = s3fifo_use,
};
