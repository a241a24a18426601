#include "tools/sim/object_policy.h"

int object_policy_append(struct store *store, struct object *object)
{
    store_push(store, ONLY_QUEUE, object);
    return 0;
}

void object_policy_set_visited(struct store *store, struct object *object)
{
    (void)store;
    object->uses = 1;
}

struct object *object_policy_clock_victim(struct store *store, unsigned queue)
{
    struct object *oldest = NULL;

    while ((oldest = store_oldest(store, queue)) && oldest->uses) {
        oldest->uses--;
        store_push(store, queue, oldest);
    }
    return oldest;
}
