/* The default policy. Segments are reclaimed in FIFO order. An object that was hit since it was
 * written is reinserted if admission expects its future hits to be worth another write. */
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
