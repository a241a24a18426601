/* S3-FIFO's main queue: an object that was hit is written again at the log's head, and pays one of
 * its hits for that. The small FIFO and the ghost queue are admission's. */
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
