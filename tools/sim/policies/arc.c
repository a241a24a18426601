/* ARC (Megiddo and Modha, FAST 2003). By bytes, every length in the paper is a weight. */
#include "base/bytes.h"
#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

/* The paper's T1, T2, B1 and B2. */
enum { RECENT = 1, FREQUENT, RECENT_GHOSTS, FREQUENT_GHOSTS };

struct arc {
    double target; /* for RECENT's weight */
};

static void arrive(struct store *store, struct object *object)
{
    struct arc *arc = store->state;
    double weight = (double)object->weight;
    double recent = (double)store->queue_weights[RECENT_GHOSTS];
    double frequent = (double)store->queue_weights[FREQUENT_GHOSTS];

    if (store->returned_from == RECENT_GHOSTS) {
        arc->target += weight * MAX(frequent / (recent + weight), 1);
        arc->target = MIN(arc->target, (double)store->capacity);
    } else if (store->returned_from == FREQUENT_GHOSTS) {
        arc->target -= weight * MAX(recent / (frequent + weight), 1);
        arc->target = MAX(arc->target, 0);
    }
}

static void evict(struct store *store)
{
    const struct arc *arc = store->state;
    double recent = (double)store->queue_weights[RECENT];
    bool is_over =
        store->returned_from == FREQUENT_GHOSTS ? recent >= arc->target : recent > arc->target;

    if (!store->queue_weights[FREQUENT] || (is_over && recent > 0))
        store_evict_to_ghost(store, store_oldest(store, RECENT), RECENT_GHOSTS);
    else
        store_evict_to_ghost(store, store_oldest(store, FREQUENT), FREQUENT_GHOSTS);
}

static int insert(struct store *store, struct object *object)
{
    const uint64_t *weights = store->queue_weights;

    store_push(store, store->returned_from == NO_QUEUE ? RECENT : FREQUENT, object);
    store_trim_ghosts(store, RECENT_GHOSTS, store->capacity - weights[RECENT]);
    store_trim_ghosts(store, FREQUENT_GHOSTS,
                      2 * store->capacity - store->resident_weight - weights[RECENT_GHOSTS]);
    return 0;
}

static void use(struct store *store, struct object *object)
{
    store_push(store, FREQUENT, object);
}

const struct object_policy arc_object_policy = {
    .queues = FREQUENT_GHOSTS,
    .state_bytes = sizeof(struct arc),
    .arrive = arrive,
    .evict = evict,
    .insert = insert,
    .use = use,
};
