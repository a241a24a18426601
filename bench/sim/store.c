#include "bench/sim/store.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "bench/sim/order.h"
#include "bench/sim/space.h"

/* With four slots for each id most searches end at the first slot, which the processor predicts. */
enum { FIRST_ID_CAPACITY = 64, SLOTS_PER_ID = 4, MOST_IDS = 1 << 30 };

static size_t slots_bytes(uint32_t id_capacity)
{
    return (size_t)id_capacity * SLOTS_PER_ID * sizeof(struct store_slot);
}

static void free_arrays(struct store *store)
{
    space_free(store->objects, store->id_capacity * sizeof *store->objects);
    space_free(store->extras, store->id_capacity * store->extra_bytes);
    space_free(store->slots, slots_bytes(store->id_capacity));
}

static void fill_slot(struct store *store, struct store_slot slot)
{
    struct store_slot *at = store_home(store, slot.tag);

    while (at->id)
        at = store_next_slot(store, at);
    *at = slot;
}

static int grow(struct store *store)
{
    struct store grown = *store;

    if (store->id_capacity == MOST_IDS)
        return fail(-ERANGE, "a simulated cache holds at most %d objects and ghosts", MOST_IDS);

    grown.id_capacity = MAX(2 * store->id_capacity, FIRST_ID_CAPACITY);
    grown.slot_bits = log2_floor((uint64_t)grown.id_capacity * SLOTS_PER_ID);
    grown.objects = space_grow(NULL, 0, grown.id_capacity * sizeof *grown.objects);
    grown.extras = space_grow(NULL, 0, grown.id_capacity * grown.extra_bytes);
    grown.slots = space_grow(NULL, 0, slots_bytes(grown.id_capacity));
    if (!grown.objects || !grown.extras || !grown.slots) {
        free_arrays(&grown);
        return fail_no_memory();
    }

    if (store->objects) {
        memcpy(grown.objects, store->objects, store->id_limit * sizeof *store->objects);
        memcpy(grown.extras, store->extras, store->id_limit * store->extra_bytes);
    }
    for (size_t at = 0; at < (size_t)store->id_capacity * SLOTS_PER_ID; at++)
        if (store->slots[at].id)
            fill_slot(&grown, store->slots[at]);

    free_arrays(store);
    *store = grown;
    return 0;
}

int store_init(struct store *store, const struct order *order)
{
    store->order = order;
    store->extra_bytes = order->extra_bytes;

    int rc = grow(store);
    if (rc < 0)
        return rc;

    for (uint32_t queue = 0; queue < STORE_QUEUES; queue++)
        store->objects[queue] = (struct object){.newer = queue, .older = queue};
    store->id_limit = STORE_QUEUES;

    store->state = calloc(1, MAX(order->state_bytes, 1));
    return store->state ? 0 : fail_no_memory();
}

void store_destroy(struct store *store)
{
    free_arrays(store);
    heap_free(&store->expiry_queue);
    free(store->state);
}

int store_add(struct store *store, uint64_t key, uint32_t tag, struct object **object)
{
    uint32_t id = store->free_ids;

    if (id) {
        store->free_ids = store->objects[id].newer;
    } else {
        int rc = store->id_limit < store->id_capacity ? 0 : grow(store);
        if (rc < 0)
            return rc;
        id = store->id_limit++;
    }
    fill_slot(store, (struct store_slot){tag, id});

    *object = &store->objects[id];
    **object = (struct object){.key = key};
    if (store->extra_bytes)
        memset(store_extra(store, *object), 0, store->extra_bytes);
    return 0;
}

/* Closes the gap with later slots that a search would otherwise no longer reach. */
static void empty_slot(struct store *store, struct store_slot *gap)
{
    size_t mask = ((size_t)1 << store->slot_bits) - 1;

    for (struct store_slot *at = gap; (at = store_next_slot(store, at))->id;) {
        if (((size_t)(at - store_home(store, at->tag)) & mask) >= ((size_t)(at - gap) & mask)) {
            *gap = *at;
            gap = at;
        }
    }
    gap->id = 0;
}

static void forget(struct store *store, struct object *object)
{
    struct store_slot *slot = store_home(store, store_tag(object->key));
    uint32_t id = store_id(store, object);

    while (slot->id != id)
        slot = store_next_slot(store, slot);
    empty_slot(store, slot);

    /* A queue's objects are forgotten in turn: ask for what the next two will need. */
    const struct object *next = &store->objects[object->newer];
    __builtin_prefetch(store_home(store, store_tag(next->key)));
    __builtin_prefetch(&store->objects[next->newer]);

    store_unlink(store, object);
    object->presence = OBJECT_FREE;
    object->newer = store->free_ids;
    store->free_ids = id;
}

void store_schedule_expiry(struct store *store, const struct object *object)
{
    if (heap_has(&store->expiry_queue, store_id(store, object)))
        return;
    heap_put(&store->expiry_queue, store_id(store, object), object->expiry);
    store->counts->expiry_queue_updates += store->expiry_queue_is_real;
}

void store_cancel_expiry(struct store *store, const struct object *object)
{
    if (!heap_has(&store->expiry_queue, store_id(store, object)))
        return;
    heap_remove(&store->expiry_queue, store_id(store, object));
    store->counts->expiry_queue_updates += store->expiry_queue_is_real;
}

static void end_residence(struct store *store, struct object *object)
{
    if (store->order->leave)
        store->order->leave(store, object);
    store->resident_weight -= object->weight;
    store->resident_objects--;

    if (store_has_expired(store, object)) {
        store->counts->expirations++;
        store->counts->overdue_seconds += store->now - object->expiry;
    }
    store_cancel_expiry(store, object);
}

void store_remove(struct store *store, struct object *object)
{
    end_residence(store, object);
    forget(store, object);
}

void store_evict(struct store *store, struct object *object)
{
    store->counts->evictions += !store_has_expired(store, object);
    store_remove(store, object);
}

void store_evict_to_ghost(struct store *store, struct object *object, unsigned ghost_queue)
{
    store->counts->evictions += !store_has_expired(store, object);
    end_residence(store, object);
    object->presence = OBJECT_GHOST;
    store_push(store, ghost_queue, object);
}

void store_trim_ghosts(struct store *store, unsigned ghost_queue, uint64_t weight)
{
    while (store->queue_weights[ghost_queue] > weight)
        forget(store, store_oldest(store, ghost_queue));
}
