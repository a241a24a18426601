/* Segcache's merge. Four consecutive segments become one, which keeps the objects with the most
 * hits per byte. Unlike in the paper, one hand passes over all TTLs, and a burst of hits counts
 * once a tick instead of once a second.
 *
 *   meta: | tick of the last counted hit, 8 | frequency, 8 |
 */
#include "base/hash.h"
#include "eviction/hand.h"
#include "eviction/quantile_filter.h"

enum { MERGED_SEGMENTS = 4, EXACT_FREQUENCY = 16 };

struct merge {
    struct hand hand;
    struct quantile_filter filter;
};

/* Segcache's approximate and smoothed frequency counter. It is exact up to 16 and probabilistic
 * above, so one byte can tell apart the rarely used objects, which decide the miss ratio. */
static uint32_t hit(struct policy *policy, const struct policy_object *object)
{
    uint32_t frequency = object->meta & UINT8_MAX;
    uint32_t tick = policy_ticks(policy) & UINT8_MAX;

    if (frequency && object->meta >> 8 == tick)
        return object->meta;

    if (frequency < EXACT_FREQUENCY ||
        (frequency < UINT8_MAX &&
         !hash_reduce(hash_mix(object->hash + policy_now(policy)), frequency)))
        frequency++;
    return tick << 8 | frequency;
}

static void begin(struct policy *policy, const struct policy_segment *victim)
{
    struct merge *merge = policy->state;

    quantile_filter_begin(&merge->filter, policy, victim, 1.0 / MERGED_SEGMENTS);
}

static bool reinserts(struct policy *policy, struct policy_object *object)
{
    struct merge *merge = policy->state;
    float rank = policy_rank(policy, (float)(object->meta & UINT8_MAX), object->bytes);

    /* Resetting the count at each merge is the only form of ageing. */
    object->meta = 0;
    return quantile_filter_passes(&merge->filter, rank, object->bytes);
}

const struct policy_type merge_policy = {
    .name = "merge",
    .meta_bytes = 2,
    .separates_reinserted = true,
    .state_bytes = sizeof(struct merge),
    .sealed = hand_sealed,
    .freed = hand_freed,
    .hit = hit,
    .choose = hand_choose,
    .begin = begin,
    .reinserts = reinserts,
};
