#include "bench/load/steadystate.h"

#include <math.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/error.h"

int steadystate_init(struct steadystate *detector, const struct job *job)
{
    *detector = (struct steadystate){.settings = &job->steadystate,
                                     .window_size = job->steadystate.duration_ns / NS_PER_SECOND};
    if (!job_has_steadystate(job))
        return 0;

    detector->window = calloc(detector->window_size, sizeof *detector->window);
    return detector->window ? 0 : fail_no_memory();
}

void steadystate_free(struct steadystate *detector)
{
    free(detector->window);
}

static void judge_window(struct steadystate *detector)
{
    const struct job_steadystate *settings = detector->settings;
    struct steadystate_result result = {0};
    size_t count = detector->window_size;
    double covariance = 0;
    double variance = 0;

    for (size_t i = 0; i < count; i++) {
        result.mean_iops += detector->window[i].iops / (double)count;
        result.mean_bytes_per_second += detector->window[i].bytes_per_second / (double)count;
    }

    double mean = settings->measures_bytes ? result.mean_bytes_per_second : result.mean_iops;
    for (size_t i = 0; i < count; i++) {
        struct steadystate_sample sample = detector->window[(detector->sample_count + i) % count];
        double deviation =
            (settings->measures_bytes ? sample.bytes_per_second : sample.iops) - mean;
        double seconds_from_middle = (double)i - (double)(count - 1) / 2;

        result.max_deviation = fmax(result.max_deviation, fabs(deviation));
        covariance += seconds_from_middle * deviation;
        variance += seconds_from_middle * seconds_from_middle;
    }
    result.slope = variance > 0 ? covariance / variance : 0;

    result.criterion = settings->uses_slope ? result.slope : result.max_deviation;
    if (settings->is_percent)
        result.criterion = mean > 0 ? 100 * result.criterion / mean : 0;

    /* A job that is stalled has not settled. */
    result.is_attained = mean > 0 && fabs(result.criterion) < settings->limit;
    detector->result = result;
}

void steadystate_add(struct steadystate *detector, struct steadystate_sample sample)
{
    detector->window[detector->sample_count++ % detector->window_size] = sample;
    if (detector->sample_count >= detector->window_size)
        judge_window(detector);
}
