#include "admission/throttle.h"

#include <math.h>

#include "base/bytes.h"
#include "base/hash.h"

enum { SAVED_SECONDS = 3600, BINS_PER_DOUBLING = 4, DEMANDS_PER_RANKING = 128 };

/* The reserve is this share of the time since the start. A larger reserve makes the throttle
 * steadier, but leaves that much of the budget unspent. */
#define RESERVE_SHARE 0.01
#define LEAST_RESERVE_SECONDS 1.0

void throttle_set_time(struct throttle *throttle, uint32_t now, uint64_t written_bytes)
{
    double rate = throttle->bytes_per_second;

    if (!throttle->has_started) {
        throttle->has_started = true;
        throttle->started_at = throttle->now = now;
        throttle->granted_bytes = rate;
        throttle->demand_seconds = 1;
        throttle->reserve_seconds = LEAST_RESERVE_SECONDS;
    }

    throttle->spent_bytes = MAX(throttle->spent_bytes, (double)written_bytes);
    if (now <= throttle->now)
        return;

    double seconds = now - throttle->now;
    double decay_factor = exp2(-seconds / throttle->reserve_seconds);
    throttle->demand_bytes *= decay_factor;
    throttle->demand_seconds =
        throttle->demand_seconds * decay_factor + MIN(seconds, throttle->reserve_seconds);
    throttle->granted_bytes =
        MIN(throttle->granted_bytes + rate * seconds, throttle->spent_bytes + rate * SAVED_SECONDS);
    throttle->now = now;

    double reserve_seconds = MIN(RESERVE_SHARE * (now - throttle->started_at), SAVED_SECONDS / 4.0);
    throttle->reserve_seconds = MAX(reserve_seconds, LEAST_RESERVE_SECONDS);
}

static unsigned priority_bin_of(double benefit_ratio)
{
    double bin = log2(benefit_ratio + 1e-9) * BINS_PER_DOUBLING + THROTTLE_PRIORITY_BINS / 2.0;

    return bin > 0 ? (unsigned)MIN(bin, THROTTLE_PRIORITY_BINS - 1) : 0;
}

bool throttle_allows(const struct throttle *throttle, uint64_t hash, double benefit_ratio)
{
    double credit = throttle->granted_bytes - throttle->spent_bytes;
    double demand = throttle->demand_bytes / throttle->demand_seconds * throttle->reserve_seconds;

    if (credit <= 0 || credit >= demand)
        return credit > 0;

    /* Writes in one bin are ordered at random, and anew each time, so that a key which keeps coming
     * back is eventually admitted. */
    const double *shares = &throttle->share_from[priority_bin_of(benefit_ratio)];
    double rank = shares[1] + (shares[0] - shares[1]) *
                                  (double)(hash_mix(hash + throttle->demand_count) >> 11) * 0x1p-53;
    return rank * demand < credit;
}

/* Recomputes share_from, and decays the demand so that it follows the workload. */
static void rank_bins(struct throttle *throttle)
{
    double total = 0;

    for (unsigned bin = THROTTLE_PRIORITY_BINS; bin-- > 0;) {
        total += throttle->demand_by_bin[bin];
        throttle->share_from[bin] = total;
        throttle->demand_by_bin[bin] *= 15.0 / 16;
    }
    for (unsigned bin = 0; bin < THROTTLE_PRIORITY_BINS; bin++)
        throttle->share_from[bin] /= total;
}

void throttle_add_demand(struct throttle *throttle, uint64_t bytes, double benefit_ratio)
{
    throttle->demand_bytes += (double)bytes;
    throttle->demand_by_bin[priority_bin_of(benefit_ratio)] += (double)MAX(bytes, 1);
    if (++throttle->demand_count % DEMANDS_PER_RANKING == 0)
        rank_bins(throttle);
}
