/* LFU under Psyche, with a level for each of the lowest counts. The paper's LFU-1 parks whatever
 * was used twice, and so evicts by TTL once such objects fill the cache. */
#include "tools/sim/policies/lfu.h"
#include "tools/sim/psyche.h"

enum { PARKED = 1 };

struct psyche_lfu {
    struct psyche psyche;
    struct heap unparked;
};

struct counted_object {
    struct psyche_object passage;
    uint64_t rank;
};

static struct heap *unparked(const struct store *store)
{
    return &((struct psyche_lfu *)store->state)->unparked;
}

static void stop(struct store *store)
{
    heap_free(unparked(store));
}

static void evict(struct store *store)
{
    const struct heap *heap = unparked(store);
    struct object *victim =
        heap->count ? &store->objects[heap->entries[0].id] : psyche_soonest(store);
    const struct psyche_object *passage = store_extra(store, victim);

    /* An object of a lower level would have gone first. Without this, a level whose objects are all
     * parked would see no eviction, and never learn that they are parked wrongly. */
    for (unsigned level = 0; level < passage->level; level++)
        psyche_learn_time(store, level, 0);
    psyche_learn(store, victim);
    store_evict(store, victim);
    psyche_sample_expired(store);
}

static void leave(struct store *store, struct object *object)
{
    if (heap_has(unparked(store), store_id(store, object)))
        heap_remove(unparked(store), store_id(store, object));
}

static void use(struct store *store, struct object *object)
{
    struct counted_object *counted = store_extra(store, object);

    counted->rank = lfu_next_rank(store, counted->rank);
    psyche_enter(store, object, (unsigned)MIN(lfu_count(counted->rank), PSYCHE_LEVELS) - 1);

    if (psyche_park(store, object, PARKED, 0)) {
        leave(store, object);
    } else {
        store_unlink(store, object);
        heap_put(unparked(store), store_id(store, object), counted->rank);
    }
}

static int insert(struct store *store, struct object *object)
{
    int rc = heap_reserve(unparked(store), store_id(store, object));
    if (rc == 0)
        use(store, object);
    return rc;
}

const struct object_policy psyche_lfu_object_policy = {
    .queues = PARKED,
    .state_bytes = sizeof(struct psyche_lfu),
    .extra_bytes = sizeof(struct counted_object),
    .stop = stop,
    .evict = evict,
    .insert = insert,
    .use = use,
    .leave = leave,
};
