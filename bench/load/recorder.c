#include "bench/load/recorder.h"

#include <string.h>

#include "base/clock.h"
#include "base/single_writer_counter.h"

#define SAMPLE_NS (500 * NS_PER_MS)

void recorder_start(struct recorder *recorder, struct thread_stats *stats, struct live_counts *live)
{
    memset(stats, 0, sizeof *stats);
    *recorder = (struct recorder){.stats = stats, .live = live};
    (void)getrusage(RUSAGE_THREAD, &recorder->start_usage);
    recorder->start_ns = monotonic_ns();
    recorder->sample_ns = recorder->start_ns;
}

static uint64_t ns_between(struct timeval start, struct timeval end)
{
    return (uint64_t)((end.tv_sec - start.tv_sec) * 1000000 + end.tv_usec - start.tv_usec) * 1000;
}

void recorder_stop(struct recorder *recorder)
{
    struct thread_stats *stats = recorder->stats;
    const struct rusage *start = &recorder->start_usage;
    struct rusage end;

    stats->runtime_ns = monotonic_ns() - recorder->start_ns;
    stats->thread_ns = stats->runtime_ns;
    if (getrusage(RUSAGE_THREAD, &end) < 0)
        return;

    stats->user_ns = ns_between(start->ru_utime, end.ru_utime);
    stats->system_ns = ns_between(start->ru_stime, end.ru_stime);
    stats->context_switches =
        (uint64_t)(end.ru_nvcsw + end.ru_nivcsw - start->ru_nvcsw - start->ru_nivcsw);
    stats->major_faults = (uint64_t)(end.ru_majflt - start->ru_majflt);
    stats->minor_faults = (uint64_t)(end.ru_minflt - start->ru_minflt);
}

void recorder_issued(struct recorder *recorder, unsigned in_flight)
{
    unsigned level = 31 - (unsigned)__builtin_clz(in_flight);

    recorder->stats->depth_levels[level < DEPTH_LEVELS ? level : DEPTH_LEVELS - 1]++;
}

static void sample_rates(struct recorder *recorder, uint64_t now_ns)
{
    double seconds = (double)(now_ns - recorder->sample_ns) / (double)NS_PER_SECOND;

    for (enum direction i = 0; i < DIRECTIONS; i++) {
        struct direction_stats *direction = &recorder->stats->directions[i];
        uint64_t operations = thread_stats_count(recorder->stats, i);

        if (!operations)
            continue;
        moments_add(&direction->bytes_per_second,
                    (uint64_t)((double)(direction->bytes - recorder->sample_bytes[i]) / seconds));
        moments_add(&direction->iops,
                    (uint64_t)((double)(operations - recorder->sample_operations[i]) / seconds));
        recorder->sample_bytes[i] = direction->bytes;
        recorder->sample_operations[i] = operations;
    }
    recorder->sample_ns = now_ns;
}

static void count_set(struct recorder *recorder, const struct request *request)
{
    uint64_t bytes = request->key_size + request->value_size;

    if (request->outcome == OUTCOME_REFUSED) {
        recorder->stats->refused_sets++;
        return;
    }
    recorder->stats->set_bytes += bytes;
    single_writer_add(&recorder->live->set_bytes, bytes);
}

static void count_get(struct recorder *recorder, const struct request *request)
{
    single_writer_add(&recorder->live->gets, 1);
    if (request->outcome == OUTCOME_DONE) {
        recorder->stats->hits++;
        recorder->stats->hit_bytes += request->value_size;
        single_writer_add(&recorder->live->hits, 1);
    }
}

void recorder_completed(struct recorder *recorder, const struct request *request, uint64_t start_ns,
                        uint64_t end_ns)
{
    struct direction_stats *direction = &recorder->stats->directions[request->direction];

    direction->bytes += request->value_size;
    histogram_add(&direction->latency_ns, end_ns - start_ns);
    single_writer_add(&recorder->live->operations, 1);
    single_writer_add(&recorder->live->bytes, request->value_size);
    if (request->direction == DIRECTION_READ)
        count_get(recorder, request);
    else if (request->direction == DIRECTION_WRITE)
        count_set(recorder, request);

    if (end_ns >= recorder->sample_ns + SAMPLE_NS)
        sample_rates(recorder, end_ns);
}

void recorder_filled(struct recorder *recorder, const struct request *request)
{
    recorder->stats->fills++;
    count_set(recorder, request);
}
