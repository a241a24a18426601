/* The statistics of one thread of a job, or the sum of several. A fill is the set that follows a
 * missed get. Starts as all zeros. */
#pragma once

#include "bench/job/job.h"
#include "bench/load/histogram.h"
#include "bench/load/steadystate.h"

enum { DEPTH_LEVELS = 7 }; /* 1, 2, 4, ... 64 and more requests in flight */

struct direction_stats {
    uint64_t bytes;
    struct histogram latency_ns; /* its count is that of the operations */

    /* Rates, sampled twice a second. */
    struct moments bytes_per_second;
    struct moments iops;
};

struct thread_stats {
    struct direction_stats directions[DIRECTIONS]; /* fills are not among the writes */
    uint64_t hits;
    uint64_t hit_bytes;
    uint64_t fills;
    uint64_t refused_sets;
    uint64_t set_bytes; /* keys and values, of writes and fills */
    uint64_t depth_levels[DEPTH_LEVELS];
    struct histogram sync_latency_ns;
    uint64_t final_depth; /* iodepth, or what latency_target chose; the greatest of the threads' */
    bool missed_latency_target; /* even at depth 1 */
    struct steadystate_result steadystate;

    uint64_t runtime_ns; /* of the thread that ran longest */
    uint64_t thread_ns;  /* summed over the threads */
    uint64_t user_ns;
    uint64_t system_ns;
    uint64_t context_switches;
    uint64_t major_faults;
    uint64_t minor_faults;
};

void thread_stats_merge(struct thread_stats *into, const struct thread_stats *from);

static inline uint64_t thread_stats_count(const struct thread_stats *stats,
                                          enum direction direction)
{
    return stats->directions[direction].latency_ns.moments.count;
}

/* `amount` per second of the runtime; 0 if no time passed. */
double thread_stats_rate(const struct thread_stats *stats, uint64_t amount);
