#include "tools/sim/hybrid.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/record.h"
#include "tools/sim/hybrid_dram.h"
#include "tools/sim/object_policy.h"

enum { LOOK_AHEAD = 8 };

struct hybrid {
    struct store store;
    struct hybrid_log log;
    struct admission *admission;
    struct hybrid_dram dram;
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
    static const struct object_policy no_order = {.extra_bytes = sizeof(struct hybrid_place)};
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
    if (rc == 0)
        rc = hybrid_dram_init(&hybrid->dram, &hybrid->log);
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
    hybrid_dram_destroy(&hybrid->dram);
    free(hybrid);
}

static void hit(struct hybrid *hybrid, struct object *object)
{
    struct hybrid_place *place = hybrid_place_of(&hybrid->log, object);

    if (hybrid->log.policy->type->hit) {
        struct policy_object described = hybrid_log_describe(&hybrid->log, object);

        described.seconds_left = 0;
        place->meta = policy_hit(hybrid->log.policy, &described);
    }
    hybrid_dram_hit(&hybrid->dram, object);
}

/* `object` is the key's present one, or NULL. */
static int set(struct hybrid *hybrid, struct object *object, uint64_t hash)
{
    struct store *store = &hybrid->store;
    const struct sim_request *request = store->request;
    uint32_t object_bytes = hybrid->log.config.object_bytes;

    if (object) {
        hybrid_dram_replace(&hybrid->dram, object);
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
    admission_on_set(hybrid->admission, hash, hybrid_first_bytes(&hybrid->log, object),
                     request->ttl_seconds);
    hybrid_dram_insert(&hybrid->dram, object);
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
