/* SIEVE: the hand spares what was hit since it last came by. Survivors stay among the old, so the
 * hand spends its time among new objects, and those that nobody asks for leave soon. */
#include "eviction/hand.h"

static bool reinserts(struct policy *policy, struct policy_object *object)
{
    bool was_hit = object->hits > 0;

    (void)policy;
    object->hits = 0;
    return was_hit;
}

const struct policy_type sieve_policy = {
    .name = "sieve",
    .separates_reinserted = true,
    .state_bytes = sizeof(struct hand),
    .sealed = hand_sealed,
    .freed = hand_freed,
    .choose = hand_choose,
    .reinserts = reinserts,
};
