/* fio's steadystate: decides from one sample a second whether a job's IOPS or bandwidth has settled
 * over the last steadystate_duration. It has nothing to do with whether the cache has filled. */
#pragma once

#include <stddef.h>

#include "bench/job/job.h"

/* Of the last full window; all zeros before there is one. */
struct steadystate_result {
    bool is_attained;
    double criterion; /* the slope or the deviation, as a percentage of the mean if the limit is */
    double slope;
    double max_deviation;
    double mean_iops;
    double mean_bytes_per_second;
};

struct steadystate_sample {
    double iops;
    double bytes_per_second;
};

struct steadystate {
    const struct job_steadystate *settings;
    struct steadystate_sample *window; /* a ring; NULL if the job has no criterion */
    size_t window_size;
    size_t sample_count;
    struct steadystate_result result;
};

static inline bool job_has_steadystate(const struct job *job)
{
    return job->steadystate.text && job->steadystate.duration_ns;
}

int steadystate_init(struct steadystate *detector, const struct job *job);
void steadystate_free(struct steadystate *detector);

/* Adds one second's rates, and updates the result. */
void steadystate_add(struct steadystate *detector, struct steadystate_sample sample);
