/* An experiment runs one trace through all the caches of a plan, which are in memory together. */
#pragma once

#include <limits.h>

#include "tools/sim/experiment/sim_plan.h"

enum { EXPERIMENT_MAX_THREADS = 256 };

struct experiment {
    /* Set by the caller. */
    struct sim_plan plan;
    const char *const *paths;
    size_t path_count;
    struct trace_settings trace_settings;
    unsigned threads; /* 0: one for each CPU */
    bool (*should_stop)(void);

    /* Set by experiment_run. */
    char trace_name[PATH_MAX];
    struct trace_traits traits;
    bool has_ttls;
    bool stopped_early;         /* the counts are those so far */
    uint64_t footprint_objects; /* all three are 0 if no first pass was needed */
    uint64_t footprint_bytes;
    uint64_t largest_bytes;
    double elapsed_seconds;
    struct sim_counts counts[SIM_PLAN_MAX_CACHES]; /* size by size within each variant */
};

int experiment_run(struct experiment *experiment);

static inline size_t experiment_cache_count(const struct experiment *experiment)
{
    return experiment->plan.variant_count * experiment->plan.size_count;
}
