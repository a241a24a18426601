#include "bench/load/recorder.h"

#include <string.h>

#include "base/clock.h"
#include "base/sole_count.h"

#define SAMPLE_NS (500 * NS_PER_MS)

void meter_start(struct meter *meter, struct measures *measures, struct live_counts *live)
{
    memset(measures, 0, sizeof *measures);
    *meter = (struct meter){.measures = measures, .live = live};
    (void)getrusage(RUSAGE_THREAD, &meter->start_usage);
    meter->start_ns = monotonic_ns();
    meter->sample_ns = meter->start_ns;
}

static uint64_t ns_between(struct timeval start, struct timeval end)
{
    return (uint64_t)((end.tv_sec - start.tv_sec) * 1000000 + end.tv_usec - start.tv_usec) * 1000;
}

void meter_stop(struct meter *meter)
{
    struct measures *measures = meter->measures;
    const struct rusage *start = &meter->start_usage;
    struct rusage end;

    measures->runtime_ns = monotonic_ns() - meter->start_ns;
    measures->thread_ns = measures->runtime_ns;
    if (getrusage(RUSAGE_THREAD, &end) < 0)
        return;

    measures->user_ns = ns_between(start->ru_utime, end.ru_utime);
    measures->system_ns = ns_between(start->ru_stime, end.ru_stime);
    measures->context_switches =
        (uint64_t)(end.ru_nvcsw + end.ru_nivcsw - start->ru_nvcsw - start->ru_nivcsw);
    measures->major_faults = (uint64_t)(end.ru_majflt - start->ru_majflt);
    measures->minor_faults = (uint64_t)(end.ru_minflt - start->ru_minflt);
}

void meter_issued(struct meter *meter, unsigned in_flight)
{
    unsigned level = 31 - (unsigned)__builtin_clz(in_flight);

    meter->measures->depth_levels[level < DEPTH_LEVELS ? level : DEPTH_LEVELS - 1]++;
}

static void sample_rates(struct meter *meter, uint64_t now_ns)
{
    double seconds = (double)(now_ns - meter->sample_ns) / (double)NS_PER_SECOND;

    for (enum direction i = 0; i < DIRECTIONS; i++) {
        struct direction_measures *direction = &meter->measures->directions[i];
        uint64_t operations = measures_count(meter->measures, i);

        if (!operations)
            continue;
        moments_add(&direction->bytes_per_second,
                    (uint64_t)((double)(direction->bytes - meter->sample_bytes[i]) / seconds));
        moments_add(&direction->iops,
                    (uint64_t)((double)(operations - meter->sample_operations[i]) / seconds));
        meter->sample_bytes[i] = direction->bytes;
        meter->sample_operations[i] = operations;
    }
    meter->sample_ns = now_ns;
}

static void count_set(struct meter *meter, const struct request *request)
{
    uint64_t bytes = request->key_size + request->value_size;

    if (request->outcome == OUTCOME_REFUSED) {
        meter->measures->refused_sets++;
        return;
    }
    meter->measures->set_bytes += bytes;
    sole_count_add(&meter->live->set_bytes, bytes);
}

static void count_get(struct meter *meter, const struct request *request)
{
    sole_count_add(&meter->live->gets, 1);
    if (request->outcome == OUTCOME_DONE) {
        meter->measures->hits++;
        meter->measures->hit_bytes += request->value_size;
        sole_count_add(&meter->live->hits, 1);
    }
}

void meter_completed(struct meter *meter, const struct request *request, uint64_t start_ns,
                     uint64_t end_ns)
{
    struct direction_measures *direction = &meter->measures->directions[request->direction];

    direction->bytes += request->value_size;
    histogram_add(&direction->latency_ns, end_ns - start_ns);
    sole_count_add(&meter->live->operations, 1);
    if (request->direction == DIRECTION_READ)
        count_get(meter, request);
    else if (request->direction == DIRECTION_WRITE)
        count_set(meter, request);

    if (end_ns >= meter->sample_ns + SAMPLE_NS)
        sample_rates(meter, end_ns);
}

void meter_filled(struct meter *meter, const struct request *request)
{
    meter->measures->fills++;
    count_set(meter, request);
}
