#include "eviction/policy.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"

/* Hot segments may be reinserted whole for this many rounds. After that the limit halves with each
 * round, so that one set never waits for a whole log cycle. */
enum { FULL_ROUNDS = 8 };

/* Each policy is defined in the file of its name, here or in research/. */
#define POLICIES(ROW)                                                                              \
    ROW(auto) ROW(fifo) ROW(s3fifo) ROW(sieve) ROW(merge) ROW(lhd) ROW(halflife) ROW(learned)

#define DECLARE(name) extern const struct policy_type name##_policy;
#define LIST(name) &name##_policy,

POLICIES(DECLARE)
static const struct policy_type *const types[] = {POLICIES(LIST)};

const struct policy_type *policy_type_at(size_t index)
{
    return index < COUNT_OF(types) ? types[index] : NULL;
}

static const char *name_at(size_t index)
{
    return index < COUNT_OF(types) ? types[index]->name : NULL;
}

int policy_parse(const char *name, const struct policy_type **type)
{
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (name_equals(name, types[i]->name)) {
            *type = types[i];
            return 0;
        }
    }
    return name_refuse("policy", name, name_at);
}

size_t policy_bytes(const struct policy_type *type, const struct policy_config *config)
{
    return sizeof(struct policy) + config->slots * sizeof(struct policy_segment) +
           type->state_bytes + (type->bytes ? type->bytes(config) : 0);
}

static void release(struct policy *policy)
{
    if (policy->type->state_bytes)
        free(policy->state);
    free(policy->segments);
    free(policy);
}

int policy_new(const struct policy_type *type, const struct policy_config *config,
               struct policy **result)
{
    struct policy *policy = aligned_alloc(_Alignof(struct policy), sizeof *policy);
    if (!policy)
        return fail_no_memory();

    *policy = (struct policy){.type = type, .config = *config};
    TAILQ_INIT(&policy->sealed);
    policy->segments = calloc(config->slots, sizeof *policy->segments);
    policy->state = type->state_bytes ? calloc(1, type->state_bytes) : NULL;

    int rc = policy->segments && (policy->state || !type->state_bytes) ? 0 : fail_no_memory();
    if (rc == 0 && type->open)
        rc = type->open(policy);
    if (rc < 0) {
        release(policy);
        return rc;
    }

    *result = policy;
    return 0;
}

void policy_free(struct policy *policy)
{
    if (!policy)
        return;

    if (policy->type->close)
        policy->type->close(policy);
    release(policy);
}

static void count_admitted(struct policy *policy, uint64_t bytes)
{
    uint64_t capacity_bytes = (uint64_t)policy->config.slots * policy->config.segment_bytes;

    policy->tick_progress += bytes * POLICY_TICKS_PER_CYCLE;
    if (policy->tick_progress >= capacity_bytes) {
        uint32_t ticks = (uint32_t)(policy->tick_progress / capacity_bytes);

        atomic_fetch_add_explicit(&policy->ticks, ticks, memory_order_relaxed);
        policy->tick_progress %= capacity_bytes;
    }
}

uint32_t policy_written(struct policy *policy, const struct policy_object *object,
                        bool is_reinserted)
{
    policy->segments[object->slot].bytes += object->bytes;
    if (!is_reinserted)
        count_admitted(policy, object->bytes);
    return policy->type->written ? policy->type->written(policy, object, is_reinserted)
                                 : object->meta;
}

void policy_opened(struct policy *policy, uint32_t slot, enum policy_stream stream)
{
    struct policy_segment *segment = &policy->segments[slot];

    *segment =
        (struct policy_segment){.slot = slot, .stream = stream, .opened_at = policy_now(policy)};
    if (policy->type->opened)
        policy->type->opened(policy, segment);
}

void policy_sealed(struct policy *policy, uint32_t slot, uint32_t objects, uint32_t bytes)
{
    struct policy_segment *segment = &policy->segments[slot];

    /* The host does not call policy_written for fragments of large values, so count them here. */
    count_admitted(policy, bytes - MIN(segment->bytes, bytes));

    segment->is_sealed = true;
    segment->objects = objects;
    segment->bytes = bytes;
    segment->sealed_at = policy_now(policy);
    TAILQ_INSERT_TAIL(&policy->sealed, segment, link);
    if (policy->type->sealed)
        policy->type->sealed(policy, segment);
}

void policy_freed(struct policy *policy, uint32_t slot)
{
    struct policy_segment *segment = &policy->segments[slot];

    if (policy->type->freed)
        policy->type->freed(policy, segment);
    if (segment->is_sealed)
        TAILQ_REMOVE(&policy->sealed, segment, link);
    segment->is_sealed = false;
}

struct policy_segment *policy_oldest(struct policy *policy)
{
    return TAILQ_FIRST(&policy->sealed);
}

static uint32_t reinsertion_limit_for(const struct policy *policy, unsigned round)
{
    unsigned halvings = round < FULL_ROUNDS ? 0 : round - FULL_ROUNDS + 1;

    return policy->type->reinserts && halvings < 32 ? policy->config.segment_bytes >> halvings : 0;
}

void policy_force_victim(struct policy *policy, uint32_t slot, unsigned round,
                         struct eviction *eviction)
{
    struct policy_segment *victim = &policy->segments[slot];
    enum policy_stream stream =
        policy->type->separates_reinserted ? POLICY_STREAM_REINSERTED : POLICY_STREAM_LOG;

    *eviction = (struct eviction){
        .victim = victim,
        .stream = victim->stream == POLICY_STREAM_BUCKET ? POLICY_STREAM_BUCKET : stream,
        .reinsertion_limit_bytes = reinsertion_limit_for(policy, round),
    };
    if (policy->type->begin)
        policy->type->begin(policy, victim);
}

bool policy_choose(struct policy *policy, unsigned round, struct eviction *eviction)
{
    if (TAILQ_EMPTY(&policy->sealed))
        return false;

    const struct policy_segment *victim =
        policy->type->choose ? policy->type->choose(policy) : policy_oldest(policy);
    policy_force_victim(policy, victim->slot, round, eviction);
    return true;
}

bool policy_reinserts(struct policy *policy, struct eviction *eviction,
                      struct policy_object *object)
{
    struct policy_object updated = *object;

    if (policy->type->reinserts && object->bytes <= eviction->reinsertion_limit_bytes &&
        policy->type->reinserts(policy, &updated)) {
        eviction->reinsertion_limit_bytes -= object->bytes;
        *object = updated;
        return true;
    }

    if (policy->type->evicted)
        policy->type->evicted(policy, object);
    return false;
}
