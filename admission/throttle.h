/* Holds writes to a budget, and refuses those with the lowest benefit ratio first.
 *
 * This is a token bucket with priorities. Credit accrues each second, and is saved for up to an
 * hour. While the credit covers the demand expected over a short reserve period, every write
 * passes. Otherwise only the best share passes, and that share is the credit divided by the demand.
 * If too much passes, the credit falls and the share with it, so errors correct themselves. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { THROTTLE_PRIORITY_BINS = 96 };

/* Zero it and set `bytes_per_second` before use. One thread at a time. */
struct throttle {
    double bytes_per_second;
    bool has_started;
    uint32_t started_at;
    uint32_t now;
    double granted_bytes;
    double spent_bytes;
    double reserve_seconds;
    double demand_bytes; /* a decayed sum of the bytes requested during demand_seconds */
    double demand_seconds;

    /* Recent bytes, binned by log2 of the benefit ratio. */
    double demand_by_bin[THROTTLE_PRIORITY_BINS];
    double share_from[THROTTLE_PRIORITY_BINS + 1]; /* the share of demand in this bin or above */
    unsigned demand_count;
};

/* `written_bytes` is the total that the devices have received. It includes overhead that
 * throttle_spend never sees, and may lag behind it, so the larger total counts. */
void throttle_set_time(struct throttle *throttle, uint32_t now, uint64_t written_bytes);

bool throttle_allows(const struct throttle *throttle, uint64_t hash, double benefit_ratio);

/* Records a write that would be made if there were no budget. */
void throttle_add_demand(struct throttle *throttle, uint64_t bytes, double benefit_ratio);

static inline void throttle_spend(struct throttle *throttle, uint64_t bytes)
{
    throttle->spent_bytes += (double)bytes;
}
