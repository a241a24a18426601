/* A hand that moves over the sealed segments from old to new, and then starts again. What it
 * carries takes its victims' place in the order, behind it, and so is spared until it comes round.
 *
 * These are a policy's hooks. Its state begins with a struct hand, and it separates what it
 * carries. */
#pragma once

#include "eviction/policy.h"

struct hand {
    struct policy_segment *next; /* NULL past the newest */
};

void hand_sealed(struct policy *policy, struct policy_segment *segment);
void hand_freed(struct policy *policy, struct policy_segment *segment);
struct policy_segment *hand_choose(struct policy *policy);
