/* A moving cutoff: picks the best share of a victim's bytes in one pass, by judging each object
 * against those just before it. The share is met over a few victims, not by each. */
#pragma once

#include "eviction/policy.h"

enum { CUTOFF_LEVELS = 512 };

/* Starts zeroed. */
struct cutoff {
    double share;
    double seen[CUTOFF_LEVELS]; /* bytes at each level of rank, halved for each victim */
    double seen_bytes;
    unsigned level;     /* what lies above it passes, and of what lies on it as much as fits */
    double bytes_above; /* of those seen */
    double allowance;   /* in bytes, for objects on the level */
};

/* For a policy whose paper would keep all but the worst. A share s costs 1 / (1 - s) writes for
 * each one admitted, and in DRAM those are only copies. */
static inline double cutoff_affordable_share(const struct policy *policy)
{
    return policy->config.on_flash ? 0.5 : 0.75;
}

void cutoff_begin(struct cutoff *cutoff, const struct policy *policy,
                  const struct policy_segment *victim, double share);

/* Ranks count as equal within about a tenth. One of 0 never passes, even if the share has room. */
bool cutoff_passes(struct cutoff *cutoff, float rank, uint32_t size);
