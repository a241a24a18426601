#include "bench/load/rate_limiter.h"

#include <math.h>

#include "base/clock.h"

void pacer_init(struct pacer *pacer, const struct job *job, uint64_t seed, uint64_t start_ns)
{
    *pacer = (struct pacer){.job = job, .dice = {seed}, .start_ns = start_ns};
}

static bool is_limited(const struct pacer *pacer, enum direction direction)
{
    return pacer->job->rate_iops[direction] || pacer->job->rate_bytes[direction];
}

static uint64_t due_ns(const struct pacer *pacer, enum direction direction)
{
    if (!is_limited(pacer, direction))
        return 0;
    return pacer->start_ns + (uint64_t)fmin(pacer->elapsed_ns[direction], 0x1p62);
}

enum direction pacer_choose(const struct pacer *pacer, enum direction chosen, uint64_t now_ns)
{
    enum direction other = chosen == DIRECTION_READ ? DIRECTION_WRITE : DIRECTION_READ;
    uint64_t chosen_due_ns = due_ns(pacer, chosen);

    if (chosen_due_ns <= now_ns || pacer->job->pattern != PATTERN_MIXED ||
        !job_uses(pacer->job, other))
        return chosen;
    return due_ns(pacer, other) < chosen_due_ns ? other : chosen;
}

uint64_t pacer_book(struct pacer *pacer, enum direction direction, uint64_t bytes)
{
    const struct job *job = pacer->job;

    if (!is_limited(pacer, direction))
        return 0;

    uint64_t due = due_ns(pacer, direction);
    double seconds = job->rate_iops[direction] ? 1 / (double)job->rate_iops[direction]
                                               : (double)bytes / (double)job->rate_bytes[direction];
    if (job->poisson)
        seconds *= -log(1 - dice_fraction(dice_roll(&pacer->dice)));
    pacer->elapsed_ns[direction] += seconds * (double)NS_PER_SECOND;
    return due;
}
