/* LHD on a log. Segments are reclaimed in FIFO order, and the objects with the highest hit density
 * are reinserted.
 *
 * The paper evicts the worst of 64 sampled objects, which a log cannot do. Here an object must rank
 * above a new object halfway through its cycle, and within the share that quantile_filter.h allows.
 * As in the paper, there are 16 classes by age at the last hit, and 1% of the space goes to
 * explorers. The model is updated four times a cycle, and has no classes by application.
 *
 *   meta: | tick of the last reference, 27 | class, 4 | always set, 1 |
 */
#include "base/hash.h"
#include "eviction/lhd_model.h"
#include "eviction/quantile_filter.h"

enum {
    TICK_SHIFT = 5,
    TICKS_PER_UPDATE = POLICY_TICKS_PER_CYCLE / 4,
    EXPLORER_TICKS = LHD_EXPLORER_CYCLES * POLICY_TICKS_PER_CYCLE,
};

struct lhd {
    struct lhd_model model;
    struct quantile_filter filter;
    uint32_t last_update;
    uint64_t explorer_credit;  /* bytes, times LHD_EXPLORER_SHARE */
    uint64_t admitted_objects; /* this and admitted_bytes are halved at each update */
    uint64_t admitted_bytes;
    float threshold; /* the rank that an object must exceed to be reinserted */
};

static uint32_t meta_for(struct policy *policy, unsigned class_id)
{
    return policy_ticks(policy) << TICK_SHIFT | class_id << 1 | 1;
}

static unsigned class_of(uint32_t meta)
{
    return meta >> 1 & (LHD_CLASSES - 1);
}

static uint32_t age_of(struct policy *policy, uint32_t meta)
{
    return (policy_ticks(policy) - (meta >> TICK_SHIFT)) & UINT32_MAX >> TICK_SHIFT;
}

static int start(struct policy *policy)
{
    struct lhd *lhd = policy->state;

    lhd_model_init(&lhd->model);
    return 0;
}

static uint32_t hit(struct policy *policy, const struct policy_object *object)
{
    struct lhd *lhd = policy->state;
    uint32_t age = object->meta ? age_of(policy, object->meta) : 0;

    /* No object is evicted at age 0, so these hits need not be recorded. That keeps the hottest
     * objects from contending for the model's counters. */
    if (!age)
        return class_of(object->meta) ? object->meta : meta_for(policy, lhd_class_after_hit(0));

    lhd_model_on_hit(&lhd->model, class_of(object->meta), age);
    return meta_for(policy, lhd_class_after_hit(age));
}

static uint32_t written(struct policy *policy, const struct policy_object *object,
                        bool is_reinserted)
{
    struct lhd *lhd = policy->state;

    lhd->admitted_objects += !is_reinserted;
    lhd->admitted_bytes += is_reinserted ? 0 : object->bytes;
    return object->meta ? object->meta : meta_for(policy, LHD_NEVER_HIT);
}

static void begin(struct policy *policy, const struct policy_segment *victim)
{
    struct lhd *lhd = policy->state;

    if (policy_ticks(policy) - lhd->last_update >= TICKS_PER_UPDATE) {
        lhd->last_update = policy_ticks(policy);
        lhd->admitted_objects /= 2;
        lhd->admitted_bytes /= 2;
        lhd_model_update(&lhd->model);
    }

    /* A reinserted object displaces new objects, which on average are halfway through their
     * cycle. */
    float displaced = lhd_model_density(&lhd->model, LHD_NEVER_HIT, POLICY_TICKS_PER_CYCLE / 2);
    lhd->threshold = policy_rank(
        policy, displaced, (uint32_t)(lhd->admitted_bytes / MAX(lhd->admitted_objects, 1)) + 1);
    quantile_filter_begin(&lhd->filter, policy, victim, quantile_filter_affordable_share(policy));
}

/* Explorers are a few objects that are kept whatever their rank. Without them, the model could
 * never learn of hits beyond the age at which it evicts. */
static bool explores(struct policy *policy, const struct policy_object *object)
{
    struct lhd *lhd = policy->state;
    uint64_t cost = (uint64_t)object->bytes * LHD_EXPLORER_SHARE;

    if (hash_mix(object->hash + object->meta) % LHD_EXPLORER_ODDS ||
        age_of(policy, object->meta) > EXPLORER_TICKS || cost > lhd->explorer_credit)
        return false;

    lhd->explorer_credit -= cost;
    return true;
}

static bool reinserts(struct policy *policy, struct policy_object *object)
{
    struct lhd *lhd = policy->state;
    float density =
        lhd_model_density(&lhd->model, class_of(object->meta), age_of(policy, object->meta));
    float rank = object->meta ? policy_rank(policy, density, object->bytes) : 0;

    lhd->explorer_credit += object->bytes;
    return quantile_filter_passes(&lhd->filter, rank > lhd->threshold ? rank : 0, object->bytes) ||
           (object->meta && explores(policy, object));
}

static void evicted(struct policy *policy, const struct policy_object *object)
{
    struct lhd *lhd = policy->state;

    if (object->meta)
        lhd_model_on_eviction(&lhd->model, class_of(object->meta), age_of(policy, object->meta));
}

const struct policy_type lhd_policy = {
    .name = "lhd",
    .meta_bytes = 4,
    .state_bytes = sizeof(struct lhd),
    .open = start,
    .hit = hit,
    .written = written,
    .begin = begin,
    .reinserts = reinserts,
    .evicted = evicted,
};
