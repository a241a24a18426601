/* Computes when each operation of a rate-limited job is due. The schedule is fixed in advance,
 * which avoids coordinated omission: if an engine stalls, the operations that it held up are
 * already late, and their latency shows it. */
#pragma once

#include "bench/job/job.h"
#include "bench/load/rng.h"

struct rate_limiter {
    const struct job *job;
    struct rng rng;
    uint64_t start_ns;
    double elapsed_ns[DIRECTIONS]; /* from the start until the next operation is due */
};

void rate_limiter_init(struct rate_limiter *limiter, const struct job *job, uint64_t seed,
                       uint64_t start_ns);

/* As in fio, a mixed job whose chosen direction has to wait takes the other if that is due sooner,
 * so that each direction runs at its own limit. */
enum direction rate_limiter_choose(const struct rate_limiter *limiter, enum direction chosen,
                                   uint64_t now_ns);

/* Moves the rest of the schedule later. */
static inline void rate_limiter_delay(struct rate_limiter *limiter, uint64_t delay_ns)
{
    limiter->start_ns += delay_ns;
}

/* Reserves the next time in the schedule for an operation, and returns it. Returns 0 in a direction
 * with no limit. */
uint64_t rate_limiter_reserve(struct rate_limiter *limiter, enum direction direction,
                              uint64_t bytes);
