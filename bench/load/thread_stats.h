/* What one thread of a job measured, or several together. Starts as all zeros. */
#pragma once

#include "bench/job/job.h"
#include "bench/load/histogram.h"

enum { DEPTH_LEVELS = 7 }; /* 1, 2, 4, ... 64 and more requests in flight */

struct direction_measures {
    uint64_t bytes;
    struct histogram latency_ns; /* its count is that of the operations */

    /* Rates, sampled twice a second. */
    struct moments bytes_per_second;
    struct moments iops;
};

struct measures {
    struct direction_measures directions[DIRECTIONS]; /* fills are not among the writes */
    uint64_t hits;
    uint64_t hit_bytes;
    uint64_t fills;
    uint64_t refused_sets;
    uint64_t set_bytes; /* keys and values, of writes and fills */
    uint64_t depth_levels[DEPTH_LEVELS];

    uint64_t runtime_ns; /* of the thread that ran longest */
    uint64_t thread_ns;  /* of all together */
    uint64_t user_ns;
    uint64_t system_ns;
    uint64_t context_switches;
    uint64_t major_faults;
    uint64_t minor_faults;
};

void measures_merge(struct measures *into, const struct measures *from);

static inline uint64_t measures_count(const struct measures *measures, enum direction direction)
{
    return measures->directions[direction].latency_ns.moments.count;
}

/* `amount` over the runtime; 0 if there was none. */
double measures_rate(const struct measures *measures, uint64_t amount);
