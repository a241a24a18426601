/* Half-life scores (decay.h) on a log. Segments are reclaimed in FIFO order, and of the objects
 * that were hit, those with the highest scores are reinserted. One hit in 16 updates the mean gap.
 *
 *   meta: | tick of the last reference, 19 | log2 of the score then, in 256ths, 12 | was hit, 1 |
 */
#include "base/bytes.h"
#include "base/hash.h"
#include "eviction/quantile_filter.h"
#include "eviction/research/decay.h"

enum { TICK_SHIFT = 13, SCORE_STEPS = 256, MAX_SCORE = 4095, HITS_PER_SAMPLED_GAP = 16 };

struct halflife {
    _Atomic double mean_gap; /* in ticks; relaxed, and a race only loses a sample */
    struct quantile_filter filter;
};

static uint32_t meta_for(struct policy *policy, double score, bool was_hit)
{
    uint32_t steps = (uint32_t)(score * SCORE_STEPS + 0.5);

    return policy_ticks(policy) << TICK_SHIFT | MIN(steps, MAX_SCORE) << 1 | was_hit;
}

static double score_of(uint32_t meta)
{
    return (double)(meta >> 1 & MAX_SCORE) / SCORE_STEPS;
}

static uint32_t age_of(struct policy *policy, uint32_t meta)
{
    return (policy_ticks(policy) - (meta >> TICK_SHIFT)) & UINT32_MAX >> TICK_SHIFT;
}

static double half_lives(struct halflife *halflife, uint32_t ticks)
{
    return ticks / decay_half_life(atomic_load_explicit(&halflife->mean_gap, memory_order_relaxed));
}

static uint32_t hit(struct policy *policy, const struct policy_object *object)
{
    struct halflife *halflife = policy->state;
    uint32_t gap = object->meta ? age_of(policy, object->meta) : 0;

    if (hash_mix(object->hash + policy_now(policy)) % HITS_PER_SAMPLED_GAP == 0) {
        double mean_gap = atomic_load_explicit(&halflife->mean_gap, memory_order_relaxed);

        atomic_store_explicit(&halflife->mean_gap, decay_mean_gap(mean_gap, gap),
                              memory_order_relaxed);
    }
    return meta_for(policy, decay_add_reference(score_of(object->meta), half_lives(halflife, gap)),
                    true);
}

static uint32_t written(struct policy *policy, const struct policy_object *object,
                        bool is_reinserted)
{
    (void)is_reinserted;
    return object->meta ? object->meta : meta_for(policy, 0, false);
}

static void begin(struct policy *policy, const struct policy_segment *victim)
{
    struct halflife *halflife = policy->state;

    quantile_filter_begin(&halflife->filter, policy, victim,
                          quantile_filter_affordable_share(policy));
}

static bool reinserts(struct policy *policy, struct policy_object *object)
{
    struct halflife *halflife = policy->state;

    /* The age at which an object that was never hit has the same score. */
    double age = age_of(policy, object->meta) - score_of(object->meta) / half_lives(halflife, 1);

    /* To be reinserted, it must score higher than a new object does at the end of its cycle. */
    double lead = object->meta & 1 ? 1 - age / POLICY_TICKS_PER_CYCLE : 0;
    return quantile_filter_passes(&halflife->filter, (float)lead, object->bytes);
}

const struct policy_type halflife_policy = {
    .name = "halflife",
    .meta_bytes = 4,
    .state_bytes = sizeof(struct halflife),
    .hit = hit,
    .written = written,
    .begin = begin,
    .reinserts = reinserts,
};
