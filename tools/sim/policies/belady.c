/* Belady's rule: evict what is asked for furthest in the future. It is the best possible for
 * objects of one size without TTLs, among policies that store every object that missed. */
#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

static void stop(struct store *store)
{
    heap_free(store->state);
}

static void evict(struct store *store)
{
    const struct heap *heap = store->state;

    store_evict(store, &store->objects[heap->entries[0].id]);
}

static void use(struct store *store, struct object *object)
{
    uint32_t wait = store->request->reuse_after;

    heap_put(store->state, store_id(store, object),
             wait == SIM_NEVER_AGAIN ? 0 : UINT64_MAX - store->clock - wait);
}

static int insert(struct store *store, struct object *object)
{
    int rc = heap_reserve(store->state, store_id(store, object));
    if (rc == 0)
        use(store, object);
    return rc;
}

static void leave(struct store *store, struct object *object)
{
    heap_remove(store->state, store_id(store, object));
}

const struct object_policy belady_object_policy = {
    .state_bytes = sizeof(struct heap),
    .stop = stop,
    .evict = evict,
    .insert = insert,
    .use = use,
    .leave = leave,
};
