/* QD-LP-FIFO (Yang and others, HotOS 2023): S3-FIFO's forerunner. One use promotes, and the main
 * queue is a 2-bit CLOCK that never exceeds its share. */
#include "tools/sim/policies/s3fifo.h"
#include "tools/sim/queue_ops.h"

static void make_room_in_main(struct store *store, uint64_t weight)
{
    while (store->queue_weights[MAIN] &&
           store->queue_weights[MAIN] + weight > s3fifo_main_share(store))
        store_evict(store, queue_clock_victim(store, MAIN));
}

static void evict(struct store *store)
{
    struct object *oldest = store_oldest(store, SMALL);

    if (!oldest) {
        store_evict(store, queue_clock_victim(store, MAIN));
    } else if (oldest->uses) {
        make_room_in_main(store, oldest->weight);
        oldest->uses = 0;
        store_push(store, MAIN, oldest);
    } else {
        store_evict_to_ghost(store, oldest, GHOSTS);
        store_trim_ghosts(store, GHOSTS, s3fifo_ghost_share(store));
    }
}

static int insert(struct store *store, struct object *object)
{
    if (store->returned_from == GHOSTS)
        make_room_in_main(store, object->weight);
    store_push(store, store->returned_from == GHOSTS ? MAIN : SMALL, object);
    return 0;
}

const struct object_policy qdlp_object_policy = {
    .queues = GHOSTS,
    .evict = evict,
    .insert = insert,
    .use = s3fifo_use,
};
