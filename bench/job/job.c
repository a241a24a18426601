#include "bench/job/job.h"

#include <math.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"

void job_init(struct job *job)
{
    static const double percentiles[] = {1,  5,  10, 20, 30,   40,   50,    60,   70,
                                         80, 90, 95, 99, 99.5, 99.9, 99.95, 99.99};

    *job = (struct job){
        .read_percent = 50,
        .repeatable = true,
        .key_bytes = 16,
        .file_count = 1,
        .loops = 1,
        .clones = 1,
        .depth = 1,
        .fill_on_miss = true,
        .verify_pass = true,
        .percentile_count = COUNT_OF(percentiles),
        .kb_base = 1024,
        .rate_cycle_ms = 1000,
        .latency.percentile = 100,
    };
    memcpy(job->percentiles, percentiles, sizeof percentiles);
    for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
        job->random_percent[direction] = 100;
        job->sizes[direction].min_bytes = 4096;
        job->sizes[direction].max_bytes = 4096;
    }
}

const char *direction_name(enum direction direction)
{
    static const char *const names[DIRECTIONS] = {"read", "write", "trim"};

    return names[direction];
}

bool job_uses(const struct job *job, enum direction direction)
{
    switch (job->pattern) {
    case PATTERN_READ:
        return direction == DIRECTION_READ;
    case PATTERN_WRITE:
        return direction == DIRECTION_WRITE;
    case PATTERN_TRIM:
        return direction == DIRECTION_TRIM;
    case PATTERN_TRIM_WRITE:
        return direction != DIRECTION_READ;
    default:
        return (direction == DIRECTION_READ && job->read_percent > 0) ||
               (direction == DIRECTION_WRITE && job->read_percent < 100);
    }
}

uint64_t job_mean_block_bytes(const struct job *job, enum direction direction)
{
    const struct block_sizes *sizes = &job->sizes[direction];
    double mean = 0;

    if (sizes->form != SIZES_SPLIT) {
        uint64_t step = job->unaligned_sizes ? 1 : sizes->min_bytes;
        return (sizes->min_bytes + sizes->max_bytes / step * step) / 2;
    }
    for (unsigned i = 0; i < sizes->split.count; i++)
        mean += (double)sizes->split.parts[i].value * sizes->split.parts[i].share;
    return (uint64_t)llround(mean);
}

uint64_t job_max_block_bytes(const struct job *job)
{
    uint64_t largest = 0;

    for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
        if (job_uses(job, direction) && job->sizes[direction].max_bytes > largest)
            largest = job->sizes[direction].max_bytes;
    }
    return largest;
}

uint64_t job_end_bytes(const struct job *job)
{
    return job->offset.bytes + (job->clones - 1) * job->offset_increment.bytes + job->size.bytes;
}

int job_locate_error(const struct job *job, int code)
{
    return fail(code, "%s: [%.80s]: %s", job->place, job->name, error_message());
}
