/* A moving cutoff: picks the best share of a victim's bytes in one pass, by judging each object
 * against those just before it. The share is met over a few victims, not by each. */
#pragma once

#include "eviction/policy.h"

enum { QUANTILE_FILTER_LEVELS = 512 };

/* Starts zeroed. */
struct quantile_filter {
    double share;
    double seen[QUANTILE_FILTER_LEVELS]; /* bytes at each level of rank, halved for each victim */
    double seen_bytes;
    unsigned level;      /* what lies above it passes, and of what lies on it as much as fits */
    double bytes_above;  /* of those seen */
    double credit_bytes; /* in bytes, for objects on the level */
};

/* For a policy whose paper would keep all but the worst. A share s costs 1 / (1 - s) writes for
 * each one admitted, and in DRAM those are only copies. */
static inline double quantile_filter_affordable_share(const struct policy *policy)
{
    return policy->config.on_flash ? 0.5 : 0.75;
}

void quantile_filter_begin(struct quantile_filter *filter, const struct policy *policy,
                           const struct policy_segment *victim, double share);

/* Ranks count as equal within about a tenth. One of 0 never passes, even if the share has room. */
bool quantile_filter_passes(struct quantile_filter *filter, float rank, uint32_t size);
