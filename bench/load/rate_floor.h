/* Checks that a thread keeps up the rates that rate_min and rate_iops_min ask for. Starts as all
 * zeros. */
#pragma once

#include "bench/job/job.h"

struct rate_floor {
    struct rate_cycle {
        uint64_t start_ns; /* 0 before the first operation */
        uint64_t bytes;
        uint64_t operations;
    } cycles[DIRECTIONS];
};

/* Counts an operation that begins now. Returns -ETIME if it ends a rate_cycle that was too slow. */
int rate_floor_count(struct rate_floor *rates, const struct job *job, enum direction direction,
                     uint64_t bytes, uint64_t now_ns);
