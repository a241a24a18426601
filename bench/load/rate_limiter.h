/* When each operation of a rate-limited job is due. The schedule never slips: an engine that stalls
 * finds the operations that it held up already late, and their latency shows it. */
#pragma once

#include "bench/job/job.h"
#include "bench/load/rng.h"

struct pacer {
    const struct job *job;
    struct dice dice;
    uint64_t start_ns;
    double elapsed_ns[DIRECTIONS]; /* from the start until the next operation is due */
};

void pacer_init(struct pacer *pacer, const struct job *job, uint64_t seed, uint64_t start_ns);

/* As in fio, a mixed job whose chosen direction has to wait takes the other if that is due sooner,
 * so that each direction runs at its own limit. */
enum direction pacer_choose(const struct pacer *pacer, enum direction chosen, uint64_t now_ns);

/* Books an operation and returns when it is due; 0 in a direction with no limit. */
uint64_t pacer_book(struct pacer *pacer, enum direction direction, uint64_t bytes);
