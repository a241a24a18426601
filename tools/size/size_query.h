/* The inputs and the results of `weir size`. */
#pragma once

#include "tools/sim/experiment/sim_plan.h"
#include "tools/size/curves/key_counts.h"
#include "tools/size/profile.h"
#include "tools/size/recommend.h"

enum size_method { METHOD_EXACT, METHOD_SHARDS, METHOD_COUNTERSTACKS, METHOD_MINISIM };

enum { SIZE_MAX_TIME_POINTS = 96 };

struct size_query {
    enum size_method method;
    struct sim_plan plan; /* the unit, one policy, and the sizes, if any were given */
    bool unit_follows_trace;
    double sample_rate; /* 0 unless it is fixed */
    uint64_t samples;   /* keys of shards, requests of minisim; 0 for the default */
    bool estimates_working_set;
    const char *sketch_path; /* to save to; may be NULL */
    struct goal goal;        /* its hit_ratio is 0 if there is none */
    bool (*should_stop)(void);
};

/* A metric that the method does not give is NAN. */
struct size_point {
    uint64_t size;
    double miss_ratio;
    double byte_miss_ratio;
    double miss_ratio_without_ttls;
    double flash_bytes_written;
};

struct time_point {
    uint64_t requests;
    uint64_t time_seconds;
    struct amount working_set;
    struct amount footprint;
};

struct size_result {
    const char *name;
    size_t sketch_count; /* if not 0, there was no trace, and only the working set is known */
    bool has_times;
    bool has_sizes;
    bool stopped_early;

    struct profile profile;
    struct popularity popularity;
    struct amount footprint;
    bool footprint_is_estimated;

    bool working_set_is_estimated;
    struct amount peak;
    struct time_point time_points[SIZE_MAX_TIME_POINTS + 1]; /* evenly spaced, and the end */
    size_t time_point_count;

    enum size_unit unit;
    double sample_rate;
    struct size_point points[SIM_PLAN_MAX_ITEMS];
    size_t point_count;

    struct recommendation recommendation;
};
