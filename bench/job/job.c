#include "bench/job/job.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/units.h"
#include "bench/job/region.h"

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

static int check_blocks(const struct job *job, enum direction direction)
{
    const struct block_sizes *sizes = &job->sizes[direction];
    uint64_t mean_bytes = job_mean_block_bytes(job, direction);

    if (job->size.bytes < sizes->max_bytes)
        return fail(-EINVAL, "its size, %s, is less than one block of %s",
                    format_size(job->size.bytes).text, format_size(sizes->max_bytes).text);
    if (job->zones.transfer_bytes && job->zones.range_bytes < sizes->max_bytes)
        return fail(-EINVAL, "a zone is less than one block of %s (raise zonerange or zonesize)",
                    format_size(sizes->max_bytes).text);
    if (job_end_bytes(job) / mean_bytes >> JOB_BLOCK_BITS)
        return fail(-EINVAL, "has more than 2^%d blocks (lower size, or raise bs)", JOB_BLOCK_BITS);
    if (!job->random && job->pattern_modifier % (int64_t)mean_bytes)
        return fail(-EINVAL, "the gap in rw=...:%" PRId64 " is not a whole number of blocks",
                    job->pattern_modifier);
    if (job->verify && sizes->min_bytes < JOB_MIN_VERIFIED_BYTES)
        return fail(-EINVAL, "verify needs blocks of %d bytes or more", JOB_MIN_VERIFIED_BYTES);
    if (job->rate_bytes[direction] && job->rate_iops[direction])
        return fail(-EINVAL, "has both rate and rate_iops (keep one)");
    return 0;
}

static int check_zones(const struct job *job)
{
    double zone_bytes = 0;

    if (job->skew.kind != SKEW_ZONED_ABS)
        return 0;

    for (unsigned i = 0; i < job->skew.zones.count; i++)
        zone_bytes += (double)job->skew.zones.parts[i].value;
    if (zone_bytes > (double)job->size.bytes)
        return fail(-EINVAL, "the zones of zoned_abs add up to more than its size, %s",
                    format_size(job->size.bytes).text);
    return 0;
}

static int check_trace(const struct job *job)
{
    if (job->clones > 1)
        return fail(-EINVAL, "a trace is read by one thread (set numjobs=1)");
    if (job->verify)
        return fail(-EINVAL, "verify does not work with a trace");
    if (job->loops > 1 || job->time_based)
        return fail(-EINVAL, "a trace is read once (remove loops and time_based)");
    return 0;
}

int job_resolve(struct job *job, uint64_t device_bytes)
{
    if (job->time_based && !job->runtime_ns)
        return fail(-EINVAL, "time_based needs a runtime");
    if (job->latency.target_ns && !job->latency.window_ns)
        return fail(-EINVAL, "latency_target needs a latency_window");
    if (job->trace)
        return check_trace(job);

    if (job->pattern == PATTERN_TRIM_WRITE)
        job->sizes[DIRECTION_TRIM] = job->sizes[DIRECTION_WRITE];

    int rc = job_resolve_region(job, device_bytes);
    for (enum direction direction = 0; direction < DIRECTIONS && rc == 0; direction++) {
        if (job_uses(job, direction))
            rc = check_blocks(job, direction);
    }
    return rc < 0 ? rc : check_zones(job);
}
