/* The throttle: holds writes to a budget, and lets the least valuable go first.
 *
 * Credit comes with each second, and is saved for up to an hour. Of the bytes that are wanted,
 * the share that the budget can pay for passes, from the most valuable down. That share is scaled
 * by the credit over a small reserve, which corrects every error in it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { THROTTLE_PRIORITY_BINS = 96 };

/* Starts zeroed but for `bytes_per_second`. One thread at a time. */
struct throttle {
    double bytes_per_second;
    bool has_started;
    uint32_t started_at;
    uint32_t now;
    double granted_bytes;
    double spent_bytes;
    double reserve_seconds;
    double demand_bytes; /* wanted lately, in the next so many seconds */
    double demand_seconds;

    double demand_by_bin[THROTTLE_PRIORITY_BINS]; /* lately, by the logarithm of their worth */
    double
        share_from[THROTTLE_PRIORITY_BINS + 1]; /* of those bytes, in this grade or a higher one */
    unsigned demand_count;
};

/* `written_bytes` are all that the devices have taken, which may lag behind what was spent. */
void throttle_set_time(struct throttle *throttle, uint32_t now, uint64_t written_bytes);

bool throttle_allows(const struct throttle *throttle, uint64_t hash, double benefit_ratio);

/* Takes note of a write that would be made if there were no budget. */
void throttle_add_demand(struct throttle *throttle, uint64_t bytes, double benefit_ratio);

static inline void throttle_spend(struct throttle *throttle, uint64_t bytes)
{
    throttle->spent_bytes += (double)bytes;
}
