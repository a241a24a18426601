#include "tools/sim/expiry.h"

#include "base/bytes.h"

const char *expiry_name(size_t kind)
{
    static const char *const names[] = {
        [SIM_PROACTIVE] = "proactive",
        [SIM_LAZY] = "lazy",
        [SIM_PERIODIC] = "periodic",
        [SIM_PSYCHE] = "psyche",
    };
    return kind < COUNT_OF(names) ? names[kind] : NULL;
}

int expiry_assign(const struct expiry *expiry, struct store *store, struct object *object)
{
    uint32_t ttl_seconds = store->request->ttl_seconds;
    uint32_t time = ttl_seconds ? (uint32_t)MIN((uint64_t)store->now + ttl_seconds, UINT32_MAX) : 0;

    store_cancel_expiry(store, object);
    object->expiry = time;
    if (!time || expiry->kind == SIM_LAZY)
        return 0;

    /* Under Psyche the policy decides which objects are scheduled. */
    int rc = heap_reserve(&store->expiry_queue, store_id(store, object));
    if (rc == 0 && expiry->kind != SIM_PSYCHE)
        store_schedule_expiry(store, object);
    return rc;
}

/* A periodic scan looks at every object. The queue tells what it would find, and the probes are
 * counted, not made: a week of scans of a large cache would take hours. */
static void pass_time(const struct expiry *expiry, struct store *store, uint32_t now)
{
    uint32_t period = expiry->period_seconds;

    if (expiry->kind == SIM_PERIODIC)
        store->counts->expiry_probes +=
            (now / period - store->now / period) * store->resident_objects;
    store->now = now;
}

void expiry_advance(const struct expiry *expiry, struct store *store, uint32_t now)
{
    const struct heap *queue = &store->expiry_queue;
    uint64_t period = expiry->kind == SIM_PERIODIC ? expiry->period_seconds : 1;

    while (queue->count) {
        uint64_t found = (queue->entries[0].rank + period - 1) / period * period;
        if (found > now)
            break;
        pass_time(expiry, store, (uint32_t)found);
        store_remove(store, &store->objects[queue->entries[0].id]);
    }
    pass_time(expiry, store, now);
}
