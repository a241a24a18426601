/* SIEVE, a segment at a time. Objects that were hit since the hand's last pass are reinserted
 * behind the hand, among the old objects. The hand therefore spends most of its time among new
 * objects, and soon evicts those that are never requested. */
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
