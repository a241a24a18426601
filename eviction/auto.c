/* FIFO order. An object that was hit during its turn is carried over if admission, which has
 * learned what such objects go on to earn, prefers it to the newcomers that it would displace. */
#include "eviction/policy.h"

static bool reinserts(struct policy *policy, struct policy_object *object)
{
    const struct policy_host *host = &policy->config.host;

    if (!object->hits || !host->should_reinsert(host->context, object))
        return false;

    object->hits = 0;
    return true;
}

const struct policy_type auto_policy = {
    .name = "auto",
    .reinserts = reinserts,
};
