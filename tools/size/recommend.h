/* Finds the least flash and DRAM with which Weir's defaults reach a hit ratio. */
#pragma once

#include "tools/size/candidate_run.h"

struct goal {
    double hit_ratio;
    uint64_t memory_bytes;    /* 0 to have it chosen */
    const char *write_budget; /* as the option takes it; may be NULL */
};

enum obstacle { OBSTACLE_NONE, OBSTACLE_WORKLOAD, OBSTACLE_WRITE_BUDGET, OBSTACLE_MEMORY };

/* With an obstacle, the trial is the smallest that comes within half a point of the best. */
struct advice {
    enum obstacle obstacle;
    double best_hit_ratio; /* of all that were tried */
    struct trial trial;
    char flags[192];
};

int advise(const struct goal *goal, const struct workload *workload, struct advice *advice);
