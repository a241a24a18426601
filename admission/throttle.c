#include "admission/throttle.h"

#include <math.h>

#include "base/bytes.h"
#include "base/hash.h"

enum { SAVED_SECONDS = 3600, GRADES_PER_DOUBLING = 4, WISHES_PER_RANKING = 128 };

/* A larger reserve gives a steadier bar, but is that much of the budget left unspent. */
#define RESERVE_SHARE 0.01
#define LEAST_RESERVE_SECONDS 1.0

void throttle_note_time(struct throttle *throttle, uint32_t now, uint64_t written_bytes)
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
    double kept = exp2(-seconds / throttle->reserve_seconds);
    throttle->demand_bytes *= kept;
    throttle->demand_seconds =
        throttle->demand_seconds * kept + MIN(seconds, throttle->reserve_seconds);
    throttle->granted_bytes =
        MIN(throttle->granted_bytes + rate * seconds, throttle->spent_bytes + rate * SAVED_SECONDS);
    throttle->now = now;

    double reserve_seconds = MIN(RESERVE_SHARE * (now - throttle->started_at), SAVED_SECONDS / 4.0);
    throttle->reserve_seconds = MAX(reserve_seconds, LEAST_RESERVE_SECONDS);
}

static unsigned grade_of(double worth)
{
    double grade = log2(worth + 1e-9) * GRADES_PER_DOUBLING + THROTTLE_GRADES / 2.0;

    return grade > 0 ? (unsigned)MIN(grade, THROTTLE_GRADES - 1) : 0;
}

bool throttle_allows(const struct throttle *throttle, uint64_t hash, double worth)
{
    double credit = throttle->granted_bytes - throttle->spent_bytes;
    double demand = throttle->demand_bytes / throttle->demand_seconds * throttle->reserve_seconds;

    if (credit <= 0 || credit >= demand)
        return credit > 0;

    /* By lot within a grade, so that a key which keeps coming back gets through. */
    const double *shares = &throttle->share_from[grade_of(worth)];
    double rank = shares[1] + (shares[0] - shares[1]) *
                                  (double)(hash_mix(hash + throttle->wishes) >> 11) * 0x1p-53;
    return rank * demand < credit;
}

static void rank_grades(struct throttle *throttle)
{
    double total = 0;

    for (unsigned grade = THROTTLE_GRADES; grade-- > 0;) {
        total += throttle->wanted_bytes[grade];
        throttle->share_from[grade] = total;
        throttle->wanted_bytes[grade] *= 15.0 / 16;
    }
    for (unsigned grade = 0; grade < THROTTLE_GRADES; grade++)
        throttle->share_from[grade] /= total;
}

void throttle_note_wish(struct throttle *throttle, uint64_t bytes, double worth)
{
    throttle->demand_bytes += (double)bytes;
    throttle->wanted_bytes[grade_of(worth)] += (double)MAX(bytes, 1);
    if (++throttle->wishes % WISHES_PER_RANKING == 0)
        rank_grades(throttle);
}
