/* Limits how often the operator hears of a condition that lasts. */
#pragma once

#include "edge/cluster/coordinator_types.h"

/* Returns true at most once a minute for each `*quiet_until_ns`, which starts as 0. */
static inline bool note_is_due(uint64_t *quiet_until_ns)
{
    uint64_t now_ns = lease_clock_ns();

    if (now_ns < *quiet_until_ns)
        return false;
    *quiet_until_ns = now_ns + 60 * NS_PER_SECOND;
    return true;
}
