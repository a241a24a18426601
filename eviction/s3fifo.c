/* S3-FIFO's main queue. An object that was hit is reinserted, and its hit count falls by one.
 * S3-FIFO's small queue is in the DRAM tier, and admission=ghost adds its ghost queue. */
#include "eviction/policy.h"

static bool reinserts(struct policy *policy, struct policy_object *object)
{
    (void)policy;
    if (!object->hits)
        return false;

    object->hits--;
    return true;
}

const struct policy_type s3fifo_policy = {.name = "s3fifo", .reinserts = reinserts};
