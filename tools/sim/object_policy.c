#include "tools/sim/object_policy.h"

int order_append(struct store *store, struct object *object)
{
    store_push(store, ONLY_QUEUE, object);
    return 0;
}

void order_mark(struct store *store, struct object *object)
{
    (void)store;
    object->uses = 1;
}

struct object *order_sweep(struct store *store, unsigned queue)
{
    struct object *oldest = NULL;

    while ((oldest = store_oldest(store, queue)) && oldest->uses) {
        oldest->uses--;
        store_push(store, queue, oldest);
    }
    return oldest;
}
