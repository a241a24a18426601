/* fio's latency_target: looks for the greatest queue depth, up to iodepth, at which enough
 * operations meet the target. Each depth is tried for one latency_window. The depth doubles from 1
 * until a window fails, and is then bisected. */
#pragma once

#include "bench/job/job.h"

enum search_state {
    SEARCH_TRYING,
    SEARCH_FOUND, /* the depth runs for one more window, which is the job's result */
    SEARCH_ENDED
};

struct depth_search {
    const struct job *job;
    enum search_state state;
    uint64_t depth;        /* to use now; the job's iodepth if it has no target */
    uint64_t passed_depth; /* the greatest that met the target; 0 if none has */
    uint64_t failed_depth; /* the least that did not; iodepth + 1 if none has */

    uint64_t window_end_ns; /* UINT64_MAX if the job has no target */
    uint64_t operations;
    uint64_t late_operations;
};

void depth_search_start(struct depth_search *search, const struct job *job, uint64_t now_ns);

static inline void depth_search_count(struct depth_search *search, uint64_t latency_ns)
{
    search->operations++;
    search->late_operations += latency_ns > search->job->latency.target_ns;
}

/* Call it once `window_end_ns` has passed. With latency_run the search never ends. */
void depth_search_end_window(struct depth_search *search, uint64_t now_ns);
