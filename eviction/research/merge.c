/* Segcache's merge: consecutive segments become one, of the objects with the most hits for their
 * size.
 *
 *   note: | tick of the last hit that counted, 8 | frequency, 8 | */
#include "base/hash.h"
#include "eviction/hand.h"
#include "eviction/quantile_filter.h"

enum { MERGED_SEGMENTS = 4, EXACT_FREQUENCY = 16 };

struct merge {
    struct hand hand;
    struct cutoff cutoff;
};

/* The approximate and smoothed frequency counter: a burst counts once, and a high count rises by
 * chance, so that one byte tells apart the rarely used objects, which decide the miss ratio. */
static uint32_t hit(struct policy *policy, const struct policy_object *object)
{
    uint32_t frequency = object->note & UINT8_MAX;
    uint32_t tick = policy_ticks(policy) & UINT8_MAX;

    if (frequency && object->note >> 8 == tick)
        return object->note;

    if (frequency < EXACT_FREQUENCY ||
        (frequency < UINT8_MAX &&
         !hash_reduce(hash_mix(object->hash + policy_now(policy)), frequency)))
        frequency++;
    return tick << 8 | frequency;
}

static void begin(struct policy *policy, const struct policy_segment *victim)
{
    struct merge *merge = policy->state;

    cutoff_begin(&merge->cutoff, policy, victim, 1.0 / MERGED_SEGMENTS);
}

static bool carries(struct policy *policy, struct policy_object *object)
{
    struct merge *merge = policy->state;
    float rank = policy_worth(policy, (float)(object->note & UINT8_MAX), object->bytes);

    /* Counting anew is all the ageing that there is. */
    object->note = 0;
    return cutoff_passes(&merge->cutoff, rank, object->bytes);
}

const struct policy_type merge_policy = {
    .name = "merge",
    .note_bytes = 2,
    .separates_carried = true,
    .state_bytes = sizeof(struct merge),
    .sealed = hand_sealed,
    .freed = hand_freed,
    .hit = hit,
    .choose = hand_choose,
    .begin = begin,
    .carries = carries,
};
