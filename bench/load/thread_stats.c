#include "bench/load/thread_stats.h"

#include <math.h>
#include <stddef.h>

#include "base/clock.h"

/* The rates of threads that run together add up, and so do their variances. */
static void add_rates(struct moments *into, const struct moments *from)
{
    double mean = moments_mean(into) + moments_mean(from);
    double deviation = hypot(moments_deviation(into), moments_deviation(from));

    if (!from->count)
        return;

    into->count += from->count;
    into->min += from->min;
    into->max += from->max;
    into->sum = mean * (double)into->count;
    into->sum_of_squares = deviation * deviation * (double)(into->count - 1) + into->sum * mean;
}

void thread_stats_merge(struct thread_stats *into, const struct thread_stats *from)
{
    for (size_t i = 0; i < DIRECTIONS; i++) {
        into->directions[i].bytes += from->directions[i].bytes;
        histogram_merge(&into->directions[i].latency_ns, &from->directions[i].latency_ns);
        add_rates(&into->directions[i].bytes_per_second, &from->directions[i].bytes_per_second);
        add_rates(&into->directions[i].iops, &from->directions[i].iops);
    }
    for (size_t i = 0; i < DEPTH_LEVELS; i++)
        into->depth_levels[i] += from->depth_levels[i];

    histogram_merge(&into->sync_latency_ns, &from->sync_latency_ns);
    if (from->final_depth > into->final_depth)
        into->final_depth = from->final_depth;
    into->missed_latency_target |= from->missed_latency_target;
    if (from->steadystate.mean_iops > 0)
        into->steadystate = from->steadystate; /* the threads of a group share one */

    into->hits += from->hits;
    into->hit_bytes += from->hit_bytes;
    into->fills += from->fills;
    into->refused_sets += from->refused_sets;
    into->set_bytes += from->set_bytes;

    if (from->runtime_ns > into->runtime_ns)
        into->runtime_ns = from->runtime_ns;
    into->thread_ns += from->thread_ns;
    into->user_ns += from->user_ns;
    into->system_ns += from->system_ns;
    into->context_switches += from->context_switches;
    into->major_faults += from->major_faults;
    into->minor_faults += from->minor_faults;
}

double thread_stats_rate(const struct thread_stats *stats, uint64_t amount)
{
    if (!stats->runtime_ns)
        return 0;
    return (double)amount * (double)NS_PER_SECOND / (double)stats->runtime_ns;
}
