/* Selects the highest-ranked share of a victim's bytes in one pass, without sorting. Each object is
 * compared with a histogram of recent ranks, so the share is met over a few victims rather than
 * exactly for each. */
#pragma once

#include "eviction/policy.h"

enum { QUANTILE_FILTER_LEVELS = 512 };

/* Starts zeroed. */
struct quantile_filter {
    double share;
    double seen[QUANTILE_FILTER_LEVELS]; /* bytes seen at each level, halved for each victim */
    double seen_bytes;
    unsigned level;      /* the cutoff: higher levels pass, and this one passes in part */
    double bytes_above;  /* bytes seen above the cutoff */
    double credit_bytes; /* what objects at the cutoff level may still use */
};

/* Returns the share to reinsert for a policy that, in its paper, evicts only the worst object.
 * Reinserting a share s costs 1 / (1 - s) writes for each admitted byte, which matters less in
 * DRAM. */
static inline double quantile_filter_affordable_share(const struct policy *policy)
{
    return policy->config.on_flash ? 0.5 : 0.75;
}

void quantile_filter_begin(struct quantile_filter *filter, const struct policy *policy,
                           const struct policy_segment *victim, double share);

/* Ranks within about a tenth of each other count as equal. A rank of 0 never passes. */
bool quantile_filter_passes(struct quantile_filter *filter, float rank, uint32_t size);
