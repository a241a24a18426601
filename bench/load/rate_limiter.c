#include "bench/load/rate_limiter.h"

#include <math.h>

#include "base/clock.h"

void rate_limiter_init(struct rate_limiter *limiter, const struct job *job, uint64_t seed,
                       uint64_t start_ns)
{
    *limiter = (struct rate_limiter){.job = job, .rng = {seed}, .start_ns = start_ns};
}

static bool is_limited(const struct rate_limiter *limiter, enum direction direction)
{
    return limiter->job->rate_iops[direction] || limiter->job->rate_bytes[direction];
}

static uint64_t due_ns(const struct rate_limiter *limiter, enum direction direction)
{
    if (!is_limited(limiter, direction))
        return 0;
    return limiter->start_ns + (uint64_t)fmin(limiter->elapsed_ns[direction], 0x1p62);
}

enum direction rate_limiter_choose(const struct rate_limiter *limiter, enum direction chosen,
                                   uint64_t now_ns)
{
    enum direction other = chosen == DIRECTION_READ ? DIRECTION_WRITE : DIRECTION_READ;
    uint64_t chosen_due_ns = due_ns(limiter, chosen);

    if (chosen_due_ns <= now_ns || limiter->job->pattern != PATTERN_MIXED ||
        !job_uses(limiter->job, other))
        return chosen;
    return due_ns(limiter, other) < chosen_due_ns ? other : chosen;
}

uint64_t rate_limiter_reserve(struct rate_limiter *limiter, enum direction direction,
                              uint64_t bytes)
{
    const struct job *job = limiter->job;

    if (!is_limited(limiter, direction))
        return 0;

    uint64_t due = due_ns(limiter, direction);
    double seconds = job->rate_iops[direction] ? 1 / (double)job->rate_iops[direction]
                                               : (double)bytes / (double)job->rate_bytes[direction];
    if (job->poisson)
        seconds *= -log(1 - rng_fraction(rng_next(&limiter->rng)));
    limiter->elapsed_ns[direction] += seconds * (double)NS_PER_SECOND;
    return due;
}
