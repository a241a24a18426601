/* Least recently used. */
#include "bench/sim/order.h"

enum { RECENCY = 1 };

static void evict(struct store *store)
{
    store_evict(store, store_oldest(store, RECENCY));
}

static int insert(struct store *store, struct object *object)
{
    store_push(store, RECENCY, object);
    return 0;
}

static void use(struct store *store, struct object *object)
{
    store_push(store, RECENCY, object);
}

const struct order lru_order = {.evict = evict, .insert = insert, .use = use};
