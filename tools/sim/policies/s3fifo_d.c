/* S3-FIFO-D: S3-FIFO with dynamic queue sizes. It remembers the last 5% that each queue evicted,
 * and moves space to the queue whose victims return more than twice as often. */
#include "tools/sim/policies/s3fifo.h"
#include "tools/sim/queue_ops.h"

/* The small queue's victims pass through SMALL_MARGIN on their way to GHOSTS. */
enum { SMALL_MARGIN = GHOSTS + 1, MAIN_MARGIN };

enum { MARGINS_IN_CAPACITY = 20, STEPS_IN_CAPACITY = 1000, RETURNS_TO_DECIDE = 100 };

struct balance {
    uint64_t small_share;
    uint64_t small_returns;
    uint64_t main_returns;
};

static int start(struct store *store, const char *parameter)
{
    struct balance *balance = store->state;

    (void)parameter;
    balance->small_share = s3fifo_small_share(store);
    return 0;
}

static void arrive(struct store *store, struct object *object)
{
    struct balance *balance = store->state;
    uint64_t step = MAX(store->capacity / STEPS_IN_CAPACITY, 1);

    (void)object;
    balance->small_returns += store->returned_from == SMALL_MARGIN;
    balance->main_returns += store->returned_from == MAIN_MARGIN;
    if (balance->small_returns + balance->main_returns <= RETURNS_TO_DECIDE)
        return;

    if (balance->small_returns > 2 * balance->main_returns &&
        balance->small_share + step < store->capacity)
        balance->small_share += step;
    else if (balance->main_returns > 2 * balance->small_returns && balance->small_share > step)
        balance->small_share -= step;
    balance->small_returns = 0;
    balance->main_returns = 0;
}

static void evict(struct store *store)
{
    const struct balance *balance = store->state;
    uint64_t margin = store->capacity / MARGINS_IN_CAPACITY;

    if (store->queue_weights[MAIN] > store->capacity - balance->small_share ||
        !store->queue_weights[SMALL]) {
        store_evict_to_ghost(store, queue_clock_victim(store, MAIN), MAIN_MARGIN);
        store_trim_ghosts(store, MAIN_MARGIN, margin);
        return;
    }

    struct object *victim = s3fifo_promote(store);
    if (!victim)
        return;

    store_evict_to_ghost(store, victim, SMALL_MARGIN);
    while (store->queue_weights[SMALL_MARGIN] > margin)
        store_push(store, GHOSTS, store_oldest(store, SMALL_MARGIN));
    store_trim_ghosts(store, GHOSTS,
                      s3fifo_ghost_share(store) - store->queue_weights[SMALL_MARGIN]);
}

static int insert(struct store *store, struct object *object)
{
    bool has_returned = store->returned_from == GHOSTS || store->returned_from == SMALL_MARGIN;

    store_push(store, has_returned ? MAIN : SMALL, object);
    return 0;
}

const struct object_policy s3fifo_d_object_policy = {
    .queues = MAIN_MARGIN,
    .state_bytes = sizeof(struct balance),
    .start = start,
    .arrive = arrive,
    .evict = evict,
    .insert = insert,
    .use = s3fifo_use,
};
