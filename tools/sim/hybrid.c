/* The model's requests and its DRAM FIFO, as in engine/read/lookup.c and engine/write/insert.c. */
#include "tools/sim/hybrid.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/record.h"
#include "tools/sim/hybrid_log.h"
#include "tools/sim/object_policy.h"

enum { HOT_HITS = 2, COPY_SHARE = 16, COPY_SAMPLE = 64, LOOK_AHEAD = 8 };

struct hybrid {
    struct store store;
    struct hybrid_log log;
    struct admission *admission;

    struct hybrid_entries fifo;
    size_t tail; /* the entries before it have left */
    uint64_t fifo_used_bytes;
    int64_t copied_bytes; /* lately, less a share of what has been drained */
    uint64_t copy_turn;

    /* One entry at a time is timed on its way through the FIFO. */
    size_t entries_to_timed;
    uint32_t timed_since;
    uint32_t wait_seconds;
};

struct hybrid_config hybrid_shape(uint64_t log_bytes, uint64_t fifo_bytes, bool on_flash)
{
    uint64_t segment_bytes = clamp(MAX(log_bytes / 128, MIN(log_bytes / 32, 512 * KIB)), 1, GIB);

    return (struct hybrid_config){
        .admission = {.objects = clamp(log_bytes / 128, 64, MAX(log_bytes / 8192, 1 << 22)),
                      .capacity_bytes = log_bytes,
                      .on_flash = on_flash},
        .fifo_bytes = fifo_bytes,
        .segment_bytes = (uint32_t)segment_bytes,
        .record_bytes = (uint32_t)MIN(segment_bytes, clamp(segment_bytes / 4, 32 * KIB, 256 * KIB)),
    };
}

int hybrid_new(const struct hybrid_config *config, struct hybrid **result)
{
    static const struct object_policy no_order = {.extra_bytes = sizeof(struct whereabouts)};
    struct admission_config admission = config->admission;
    struct hybrid *hybrid = calloc(1, sizeof *hybrid);
    if (!hybrid)
        return fail_no_memory();

    admission.fifo_bytes = config->fifo_bytes;
    admission.decides_reinsertion = strcmp(config->policy->name, "auto") == 0;
    hybrid->admission = admission_new(&admission);

    int rc = hybrid->admission ? store_init(&hybrid->store, &no_order) : fail_no_memory();
    if (rc == 0)
        rc = hybrid_log_init(&hybrid->log, config, &hybrid->store, hybrid->admission);
    if (rc < 0) {
        hybrid_free(hybrid);
        return rc;
    }
    *result = hybrid;
    return 0;
}

void hybrid_free(struct hybrid *hybrid)
{
    if (!hybrid)
        return;

    hybrid_log_destroy(&hybrid->log);
    store_destroy(&hybrid->store);
    admission_free(hybrid->admission);
    free(hybrid->fifo.at);
    free(hybrid);
}

static enum admission_decision judge(struct hybrid *hybrid, const struct object *object,
                                     uint32_t seconds_waited, bool is_recalled)
{
    struct hybrid_log *log = &hybrid->log;

    if (!hybrid_log_accepts(log, object->weight))
        return DECISION_REJECT;

    hybrid_log_collect(log);
    admission_set_time(hybrid->admission, 0, log->now, hybrid->store.counts->flash_bytes_written);

    struct candidate candidate = {
        .hash = object->key,
        .bytes = object->weight,
        .hits = object->uses,
        .seconds_left = object->expiry - MIN(object->expiry, log->now),
        .seconds_waited = seconds_waited,
        .has_free_space = !log->is_full,
        .is_ghost_hit = is_recalled,
    };
    return admission_decide(hybrid->admission, 0, &candidate);
}

static void settle(struct hybrid *hybrid, struct object *object)
{
    struct whereabouts *where = hybrid_whereabouts(&hybrid->log, object);

    where->fifo_serial = 0;
    if (is_expired(object->expiry, hybrid->log.now))
        hybrid_log_drop(&hybrid->log, object, false);
    else if (where->log_serial)
        object->uses = object->uses ? POLICY_MAX_HITS : 1;
    else if (judge(hybrid, object, hybrid->wait_seconds, false) == DECISION_ADMIT)
        hybrid_log_write(&hybrid->log, object);
    else
        hybrid_log_drop(&hybrid->log, object, true);
}

static void pop(struct hybrid *hybrid)
{
    struct hybrid_entries *fifo = &hybrid->fifo;
    struct hybrid_entry entry = fifo->at[hybrid->tail++];
    struct object *object = &hybrid->store.objects[entry.id];

    if (hybrid->entries_to_timed-- == 0) {
        hybrid->wait_seconds = hybrid->timed_since ? hybrid->log.now - hybrid->timed_since : 0;
        hybrid->timed_since = hybrid->log.now;
        hybrid->entries_to_timed = fifo->count - hybrid->tail;
    }
    if (hybrid->tail + LOOK_AHEAD < fifo->count)
        admission_prefetch(hybrid->admission,
                           hybrid->store.objects[fifo->at[hybrid->tail + LOOK_AHEAD].id].key);
    if (hybrid->tail > fifo->count / 2) {
        fifo->count -= hybrid->tail;
        memmove(fifo->at, fifo->at + hybrid->tail, fifo->count * sizeof *fifo->at);
        hybrid->tail = 0;
    }

    hybrid->fifo_used_bytes -= entry.bytes;
    hybrid->copied_bytes -= MIN(hybrid->copied_bytes, (int64_t)(entry.bytes / COPY_SHARE));
    if (hybrid_whereabouts(&hybrid->log, object)->fifo_serial == entry.serial)
        settle(hybrid, object);
}

static void push(struct hybrid *hybrid, struct object *object)
{
    struct hybrid_log *log = &hybrid->log;
    struct hybrid_entry entry = {store_id(&hybrid->store, object), hybrid_next_serial(log),
                                 (uint32_t)object->weight};

    hybrid_whereabouts(log, object)->fifo_serial = entry.serial;
    hybrid_entries_add(log, &hybrid->fifo, entry);
    hybrid->fifo_used_bytes += entry.bytes;
    while (!log->is_out_of_memory && hybrid->fifo_used_bytes > log->config.fifo_bytes)
        pop(hybrid);
}

static bool fifo_accepts(const struct hybrid *hybrid, uint64_t bytes)
{
    const struct hybrid_config *config = &hybrid->log.config;

    /* A cache too small for a log is all FIFO. */
    if (!config->admission.capacity_bytes)
        return bytes <= MIN(config->fifo_bytes, UINT32_MAX);
    return bytes <= config->record_bytes && bytes <= config->fifo_bytes / 2;
}

static bool may_copy(struct hybrid *hybrid, uint64_t bytes)
{
    const struct hybrid_config *config = &hybrid->log.config;
    uint64_t allowance = config->fifo_bytes / COPY_SHARE;

    if (!config->admission.on_flash || bytes > MIN(allowance, config->record_bytes))
        return false;
    if (!hybrid->log.is_full)
        return true;
    if (hybrid->copied_bytes >= (int64_t)allowance)
        return hash_mix(++hybrid->copy_turn) % COPY_SAMPLE == 0;

    hybrid->copied_bytes += (int64_t)bytes;
    return true;
}

static void hit(struct hybrid *hybrid, struct object *object)
{
    struct whereabouts *where = hybrid_whereabouts(&hybrid->log, object);

    if (hybrid->log.policy->type->hit) {
        struct policy_object described = hybrid_log_describe(&hybrid->log, object);

        described.seconds_left = 0;
        where->note = policy_hit(hybrid->log.policy, &described);
    }

    if (!where->fifo_serial && object->uses >= HOT_HITS && may_copy(hybrid, object->weight)) {
        object->uses = 0;
        push(hybrid, object);
    } else {
        object->uses = (uint16_t)MIN(object->uses + 1, POLICY_MAX_HITS);
    }
}

static void place(struct hybrid *hybrid, struct object *object)
{
    bool is_recalled = admission_take_ghost_hit(hybrid->admission, object->key);
    bool fits = fifo_accepts(hybrid, object->weight);

    if ((is_recalled || !fits) && judge(hybrid, object, 0, is_recalled) == DECISION_ADMIT)
        hybrid_log_write(&hybrid->log, object);
    else if (fits)
        push(hybrid, object);
    else
        hybrid_log_drop(&hybrid->log, object, false);
}

/* `object` is the key's present one, or NULL. */
static int set(struct hybrid *hybrid, struct object *object, uint64_t hash)
{
    struct store *store = &hybrid->store;
    const struct sim_request *request = store->request;
    uint32_t object_bytes = hybrid->log.config.object_bytes;

    if (object) {
        hybrid_log_forget(&hybrid->log, object);
        hybrid_whereabouts(&hybrid->log, object)->fifo_serial = 0;
        store->resident_weight -= object->weight;
    } else {
        int rc = store_add(store, hash, store_tag(hash), &object);
        if (rc < 0)
            return rc;
        object->presence = OBJECT_RESIDENT;
        store->resident_objects++;
    }

    uint64_t expiry = (uint64_t)request->time_seconds + request->ttl_seconds;
    object->expiry = request->ttl_seconds ? (uint32_t)MIN(expiry, UINT32_MAX) : 0;
    object->weight = object_bytes ? object_bytes : sim_weight(SIM_BYTES, request->bytes);
    store->resident_weight += object->weight;
    store->counts->set_bytes += object->weight;
    admission_on_set(hybrid->admission, hash, object->weight, request->ttl_seconds);
    place(hybrid, object);
    return hybrid->log.is_out_of_memory ? fail_no_memory() : 0;
}

static uint64_t hash_of(const struct hybrid *hybrid, const struct sim_request *request)
{
    return hash_mix(request->key + hybrid->log.config.seed * UINT64_C(0x9e3779b97f4a7c15));
}

static int serve(struct hybrid *hybrid, const struct sim_request *request)
{
    uint64_t hash = hash_of(hybrid, request);
    struct object *object = store_find(&hybrid->store, hash, store_tag(hash));

    if (object &&
        (request->operation == TRACE_DELETE || is_expired(object->expiry, request->time_seconds))) {
        hybrid_log_drop(&hybrid->log, object, false);
        object = NULL;
    }
    if (request->operation == TRACE_DELETE) {
        admission_on_delete(hybrid->admission, hash);
        return 0;
    }
    if (request->operation == TRACE_SET)
        return set(hybrid, object, hash);

    policy_advance(hybrid->log.policy, 1);
    admission_on_get(hybrid->admission, hash);
    sim_count_get(hybrid->store.counts, request->bytes, object != NULL);
    if (object) {
        hit(hybrid, object);
        return hybrid->log.is_out_of_memory ? fail_no_memory() : 0;
    }
    admission_on_miss(hybrid->admission, hash);
    return set(hybrid, NULL, hash);
}

int hybrid_run(struct hybrid *hybrid, const struct sim_request *requests, size_t count,
               struct sim_counts *counts)
{
    struct store *store = &hybrid->store;
    int rc = 0;

    store->counts = counts;
    for (size_t i = 0; rc == 0 && i < count; i++) {
        if (i + LOOK_AHEAD < count)
            __builtin_prefetch(
                store_first_bucket(store, store_tag(hash_of(hybrid, &requests[i + LOOK_AHEAD]))));

        store->request = &requests[i];
        hybrid->log.now = requests[i].time_seconds;
        rc = serve(hybrid, &requests[i]);
    }
    return rc;
}

uint64_t hybrid_objects(const struct hybrid *hybrid)
{
    return hybrid->store.resident_objects;
}
