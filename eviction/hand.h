/* SIEVE's hand, over segments. It moves through the sealed segments from old to new, and then
 * starts again. Segments of reinserted objects are placed just behind the hand, so they are safe
 * until its next pass.
 *
 * A policy uses these functions as its hooks. Its state must begin with a struct hand, and it must
 * set separates_reinserted. */
#pragma once

#include "eviction/policy.h"

struct hand {
    struct policy_segment *next; /* the next victim; NULL once the hand has passed the newest */
};

void hand_sealed(struct policy *policy, struct policy_segment *segment);
void hand_freed(struct policy *policy, struct policy_segment *segment);
struct policy_segment *hand_choose(struct policy *policy);
