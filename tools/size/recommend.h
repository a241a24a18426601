/* Finds the least flash and DRAM with which Weir's default policies reach a hit ratio. */
#pragma once

#include "tools/size/candidate_run.h"

/* What weir serve stores with a body: about 100 bytes of its own, and typical header fields. */
enum { HTTP_OVERHEAD_BYTES = 300 };

struct goal {
    double hit_ratio;
    uint64_t memory_bytes;    /* 0 to have it chosen */
    const char *write_budget; /* as the option takes it; may be NULL */
    struct assumptions assumptions;
    bool overhead_follows_trace;
};

enum limiting_factor {
    NOT_LIMITED,
    LIMITED_BY_WORKLOAD,
    LIMITED_BY_WRITE_BUDGET,
    LIMITED_BY_MEMORY
};

/* If the goal cannot be reached, `candidate` is the smallest configuration whose hit ratio is
 * within half a percentage point of the best. */
struct recommendation {
    enum limiting_factor limited_by;
    double best_hit_ratio; /* of all that were tried */
    struct candidate_result candidate;
    char flags[192];
};

int recommend(const struct goal *goal, const struct workload *workload,
              struct recommendation *recommendation);
