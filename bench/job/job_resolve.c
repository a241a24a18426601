#include "bench/job/job_resolve.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"
#include "base/units.h"

/* The sizes of more files than this are estimated from this many. */
enum { MAX_DRAWN_FILES = 65536 };

#define LARGEST_END_BYTES 0x1p62

static uint64_t percent_of(uint64_t bytes, double percent)
{
    return (uint64_t)((double)bytes * percent / 100);
}

static uint64_t min_block_bytes(const struct job *job)
{
    uint64_t smallest = JOB_MAX_VALUE_BYTES;

    for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
        if (job_uses(job, direction))
            smallest = MIN(smallest, job->sizes[direction].min_bytes);
    }
    return smallest;
}

static void resolve_offset(const struct job *job, struct job_amount *offset, uint64_t file_bytes)
{
    uint64_t block_bytes = min_block_bytes(job);

    if (offset->percent > 0)
        offset->bytes =
            (percent_of(file_bytes, offset->percent) + block_bytes - 1) / block_bytes * block_bytes;
}

/* What the job covers of one file. fio refuses an offset past the file's end. Here such an offset
 * moves the whole file to other keys, which is how jobs are kept apart. */
static uint64_t covered_bytes(const struct job *job, uint64_t file_bytes)
{
    uint64_t bytes = job->offset.bytes < file_bytes ? file_bytes - job->offset.bytes : file_bytes;

    if (job->size.percent > 0)
        bytes = MIN(bytes, percent_of(file_bytes, job->size.percent));
    return bytes;
}

/* A block never spans two files. The sizes depend only on the files' numbers, so that jobs with the
 * same files meet on the same keys. */
static uint64_t covered_bytes_of_files(const struct job *job)
{
    const struct job_range *range = &job->file_bytes;
    uint64_t block_bytes = min_block_bytes(job);
    uint64_t drawn = range->low == range->high ? 1 : MIN(job->file_count, MAX_DRAWN_FILES);
    uint64_t blocks = 0;

    if (!drawn)
        return 0;

    for (uint64_t file = 0; file < drawn; file++) {
        uint64_t bits = hash_mix(hash_mix(job->seed + 1) + file);
        uint64_t file_bytes = range->low + hash_reduce(bits, range->high - range->low + 1);

        blocks += covered_bytes(job, file_bytes) / block_bytes;
    }
    return (blocks / drawn * job->file_count + blocks % drawn * job->file_count / drawn) *
           block_bytes;
}

static void resolve_zones(struct job_zones *zones, uint64_t region_bytes)
{
    if (zones->is_off)
        *zones = (struct job_zones){0};
    if (!zones->transfer_bytes)
        zones->transfer_bytes = zones->range_bytes;
    if (!zones->range_bytes)
        zones->range_bytes = zones->transfer_bytes;
    zones->range_bytes = MIN(zones->range_bytes, region_bytes);
}

static int refuse_too_large(void)
{
    return fail(-EINVAL, "its size and offsets reach beyond 4 EiB");
}

/* Leaves bytes in size, offset, offset_increment and io_size, and completes the zones. A percentage
 * is of each file, or of `device_bytes` if the job has no filesize. */
static int resolve_region(struct job *job, uint64_t device_bytes)
{
    uint64_t file_bytes = job->file_bytes.low ? job->file_bytes.low : device_bytes;
    uint64_t given_bytes = job->size.bytes;

    /* In floating point, since the exact products may overflow. */
    if ((double)job->file_bytes.high * (double)job->file_count > LARGEST_END_BYTES)
        return refuse_too_large();

    resolve_offset(job, &job->offset, file_bytes);
    resolve_offset(job, &job->offset_increment, file_bytes);
    if (job->file_bytes.low)
        job->size.bytes = covered_bytes_of_files(job);
    else if (!given_bytes && (job->size.percent > 0 || job->names_a_file || job->fills_device))
        job->size.bytes = covered_bytes(job, device_bytes);
    else if (!given_bytes)
        return fail(-EINVAL, "has no size (add size=1g, or pass --size=1g)");

    if (job->file_bytes.low && !job->size.bytes)
        return fail(-EINVAL,
                    "its files hold less than one block each (raise filesize, or lower bs)");
    if ((double)job->offset.bytes + (double)job->clones * (double)job->offset_increment.bytes +
            (double)job->size.bytes >
        LARGEST_END_BYTES)
        return refuse_too_large();

    if (job->io_size.percent > 0)
        job->io_size.bytes = percent_of(job->size.bytes, job->io_size.percent);
    if (!job->io_size.bytes)
        job->io_size.bytes = given_bytes ? MIN(given_bytes, job->size.bytes) : job->size.bytes;
    resolve_zones(&job->zones, job->size.bytes);
    return 0;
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

    int rc = resolve_region(job, device_bytes);
    for (enum direction direction = 0; direction < DIRECTIONS && rc == 0; direction++) {
        if (job_uses(job, direction))
            rc = check_blocks(job, direction);
    }
    return rc < 0 ? rc : check_zones(job);
}
