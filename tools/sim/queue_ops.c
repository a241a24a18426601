#include "tools/sim/queue_ops.h"

int queue_append(struct store *store, struct object *object)
{
    store_push(store, ONLY_QUEUE, object);
    return 0;
}

void queue_set_visited(struct store *store, struct object *object)
{
    (void)store;
    object->uses = 1;
}

struct object *queue_clock_victim(struct store *store, unsigned queue)
{
    struct object *oldest = NULL;

    while ((oldest = store_oldest(store, queue)) && oldest->uses) {
        oldest->uses--;
        store_push(store, queue, oldest);
    }
    return oldest;
}
