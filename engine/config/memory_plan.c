#include "engine/config/memory_plan.h"

#include <inttypes.h>

#include "base/error.h"
#include "base/units.h"
#include "engine/index/index.h"
#include "engine/index/location.h"
#include "flash/journal/live_bitmap.h"
#include "flash/log/log.h"
#include "flash/log/stripe_ops.h"
#include "sizing/online_mrc.h"

/* The cache's own structures, its threads' stacks and its rings, as far as they are touched. */
#define FIXED_BYTES (192 * KIB)
#define LEAST_FIFO_BYTES (16 * KIB)
#define LEAST_DRAM_SEGMENT_BYTES (32 * KIB)

/* Enough writes in flight to keep a device busy, and with their streams still within the usual
 * limit on locked memory. */
#define WRITES_IN_FLIGHT_BYTES (4 * MIB)

enum { BYTES_PER_DEFAULT_OBJECT = 128, SEGMENTS_PER_BUCKET = 16, SECONDS_PER_DAY = 86400 };

/* A record's header and half of its alignment; on flash also its seal and its summary's entry. */
enum {
    DRAM_OVERHEAD_BYTES = RECORD_HEADER_BYTES + RECORD_ALIGNMENT / 2,
    FLASH_OVERHEAD_BYTES = DRAM_OVERHEAD_BYTES + RECORD_CHECKSUM_BYTES + SUMMARY_LEAST_ENTRY_BYTES,
};

/* Drive writes count against all of the devices, as a drive's rating does. */
static uint64_t write_budget_for(const struct weir_options *options, uint64_t device_bytes)
{
    struct write_budget requested = options->write_budget;
    double rate = requested.bytes_per_second +
                  requested.drive_writes_per_day * (double)device_bytes / SECONDS_PER_DAY;

    return options->path_count && rate > 0 ? (uint64_t)MIN(MAX(rate, 1), 0x1p60) : 0;
}

/* Its size does not depend on the amounts that are left for later. */
static struct admission_config admission_for(const struct weir_options *options, uint64_t objects)
{
    return (struct admission_config){
        .rule = options->admission,
        .objects = objects,
        .write_budget = write_budget_for(options, 1),
        .on_flash = options->path_count > 0,
        .counts_bytes = options->counts_bytes,
        .decides_reinsertion = strcmp(options->eviction->name, "auto") == 0,
    };
}

static uint64_t object_bytes(const struct weir_options *options, uint64_t objects)
{
    struct admission_config admission = admission_for(options, objects);

    return index_bytes(objects, options->eviction->meta_bytes) + admission_bytes(&admission);
}

static void plan_limits(const struct weir_options *options, struct memory_plan *plan)
{
    /* With fewer segments, keeping one free would cost more hits than carrying gains. */
    enum { LEAST_SLOTS_TO_REINSERT = 8 };

    struct geometry geometry = plan->geometry;
    uint64_t segment_bytes = (uint64_t)geometry.extent_bytes * geometry.ec.data;

    plan->spare_segments = options->eviction->reinserts &&
                           plan->capacity_bytes >= LEAST_SLOTS_TO_REINSERT * segment_bytes;
    plan->limits = value_limits_for(geometry, plan->capacity_bytes, plan->spare_segments);
}

static void plan_policy(const struct weir_options *options, struct memory_plan *plan)
{
    plan->policy = (struct policy_config){
        .slots = plan->segment_slots,
        .segment_bytes = plan->geometry.extent_bytes * plan->geometry.ec.data,
        .on_flash = options->path_count > 0,
        .counts_bytes = options->counts_bytes,
    };
    plan->policy_bytes = policy_bytes(options->eviction, &plan->policy);
}

/* A carry reads while a walk is under way. */
static uint64_t maintenance_bytes(const struct memory_plan *plan)
{
    return segment_iterator_bytes(plan->limits.record_bytes) * (plan->spare_segments ? 2 : 1) +
           live_bitmap_bytes(plan->policy.segment_bytes) + stripe_step_bytes(plan->geometry.ec);
}

static uint64_t choose_objects(const struct weir_options *options, uint64_t capacity_bytes)
{
    enum { SAMPLE = 1 << 24 };

    if (options->objects)
        return options->objects;

    double per_object = (double)object_bytes(options, SAMPLE) / SAMPLE;
    uint64_t affordable = (uint64_t)((double)options->memory_bytes / 2 / per_object);
    return MIN(affordable, capacity_bytes / BYTES_PER_DEFAULT_OBJECT);
}

/* A round budget that holds `other_bytes` and the index, which by default grows with the budget. */
static uint64_t enough_memory(const struct weir_options *options, const struct memory_plan *plan,
                              uint64_t other_bytes)
{
    struct weir_options raised = *options;

    for (;;) {
        uint64_t capacity_bytes = options->path_count ? plan->capacity_bytes : raised.memory_bytes;
        uint64_t needed =
            other_bytes + object_bytes(&raised, choose_objects(&raised, capacity_bytes));
        if (needed <= raised.memory_bytes)
            return raised.memory_bytes;

        raised.memory_bytes = align_up(needed, power_of_two_below(MAX(needed / 16, MIB)));
    }
}

static int refuse(const struct weir_options *options, const struct memory_plan *plan,
                  uint64_t needed_bytes)
{
    uint64_t for_objects = object_bytes(options, plan->objects);

    return fail(-EINVAL,
                "memory=%s is too small: the index for %" PRIu64
                " objects takes %s, and buffers and the DRAM FIFO "
                "at least %s (raise memory to %s, or lower objects%s)",
                format_size(options->memory_bytes).text, plan->objects,
                format_size(for_objects).text, format_size(needed_bytes - for_objects).text,
                format_size(enough_memory(options, plan, needed_bytes - for_objects)).text,
                options->fifo_bytes ? " or dram_fifo" : "");
}

static uint64_t least_fifo_bytes(const struct weir_options *options)
{
    return options->fifo_bytes ? options->fifo_bytes : LEAST_FIFO_BYTES;
}

/* Each open segment is half empty on average, so a cache with few has few buckets. */
static unsigned affordable_buckets(const struct weir_options *options, uint32_t slots)
{
    return MIN(options->ttl_buckets,
               slots < SEGMENTS_PER_BUCKET ? slots / 8 : MAX(slots / SEGMENTS_PER_BUCKET, 3));
}

static uint64_t write_bytes(const struct memory_plan *plan)
{
    return plan->write_buffers *
               device_writer_buffer_bytes(plan->geometry.ec, plan->write_block_bytes) +
           (plan->ttl_buckets + plan->other_streams) * log_stream_bytes(plan->geometry);
}

/* Starts from the least that works, a buffer for each stream and one in flight, and adds what
 * `allowance` permits in the order of its worth. */
static void plan_writes(const struct weir_options *options, uint64_t allowance,
                        struct memory_plan *plan)
{
    struct ec_params ec = plan->geometry.ec;
    unsigned wanted_buckets = affordable_buckets(options, plan->segment_slots);
    struct memory_plan more = *plan;

    for (; write_bytes(&more) <= allowance; more.write_buffers++) {
        unsigned in_flight = more.write_buffers - more.ttl_buckets - more.other_streams;

        *plan = more;
        if (more.ttl_buckets < wanted_buckets &&
            (more.ttl_buckets < 3 || more.ttl_buckets < in_flight))
            more.ttl_buckets++;
        else if (more.write_buffers == DEVICE_WRITER_MAX_BUFFERS ||
                 (more.ttl_buckets == wanted_buckets && in_flight >= 16))
            break;
    }

    for (more = *plan; ec.data == 1 && write_bytes(&more) <= allowance;
         more.write_block_bytes *= 2) {
        *plan = more;
        if (more.write_block_bytes * UINT64_C(16) >= WRITES_IN_FLIGHT_BYTES ||
            more.write_block_bytes * 4 > more.geometry.extent_bytes)
            break;
    }
}

uint64_t volume_capacity_bytes(const struct volume *volume)
{
    uint32_t extent_counts[MAX_DEVICES];

    for (unsigned member = 0; member < volume->member_limit; member++)
        extent_counts[member] = volume->layouts[member].extent_count;
    return segments_that_fit(extent_counts, volume->member_limit, ec_width(volume->geometry.ec)) *
           volume->geometry.extent_bytes * volume->geometry.ec.data;
}

/* The capacity counts members that are missing or have failed, but a value must fit without them.
 * New segments then get the code that the table would give them. */
static void limit_to_usable_members(const struct volume *volume, struct memory_plan *plan)
{
    struct geometry geometry = volume->geometry;
    uint32_t counts[MAX_DEVICES];
    unsigned devices = 0;

    for (uint64_t usable = volume_usable(volume); usable; usable &= usable - 1)
        counts[devices++] = volume->layouts[lowest_bit(usable)].extent_count;
    if (!devices)
        return;

    geometry.ec = ec_narrowed(geometry.ec, counts, devices, plan->segment_slots);
    uint64_t segments = segments_that_fit(counts, devices, MIN(devices, ec_width(geometry.ec)));
    uint64_t capacity_bytes =
        MIN(segments, plan->segment_slots) * geometry.extent_bytes * geometry.ec.data;
    if (capacity_bytes < plan->capacity_bytes)
        plan->limits = value_limits_for(geometry, capacity_bytes, plan->spare_segments);
}

static int plan_flash(const struct weir_options *options, const struct volume *volume,
                      struct memory_plan *plan)
{
    struct geometry geometry = volume->geometry;

    plan->geometry = geometry;
    plan->segment_slots = volume->segment_slots;
    plan->capacity_bytes =
        MAX(volume_capacity_bytes(volume), (uint64_t)MIN_SEGMENTS * geometry.extent_bytes);
    plan_limits(options, plan);
    limit_to_usable_members(volume, plan);
    plan->objects = choose_objects(options, plan->capacity_bytes);
    plan_policy(options, plan);
    plan->write_buffers = plan->other_streams + 1;
    plan->write_block_bytes = CHUNK_BYTES;

    uint64_t settled = FIXED_BYTES + object_bytes(options, plan->objects) +
                       segment_table_bytes(volume, geometry, plan->segment_slots) +
                       plan->policy_bytes + plan->forecast_bytes + maintenance_bytes(plan);
    uint64_t least = settled + write_bytes(plan) + least_fifo_bytes(options);
    if (least > options->memory_bytes)
        return refuse(options, plan, least);

    uint64_t spare = options->memory_bytes - least;
    plan->fragment_buffer_bytes = plan->limits.fragment_bytes + 4 * PAGE_BYTES;
    plan->fragment_buffers =
        (unsigned)MIN(spare / 12 / plan->fragment_buffer_bytes, BUFFER_POOL_MAX_SPARES);
    settled += plan->fragment_buffers * plan->fragment_buffer_bytes;
    spare -= plan->fragment_buffers * plan->fragment_buffer_bytes;
    plan_writes(options, write_bytes(plan) + (options->fifo_bytes ? spare : spare / 3), plan);
    plan->fifo_bytes = options->fifo_bytes ? options->fifo_bytes
                                           : options->memory_bytes - settled - write_bytes(plan);
    plan->total_bytes = settled + write_bytes(plan) + plan->fifo_bytes;
    return 0;
}

static int plan_dram(const struct weir_options *options, struct memory_plan *plan)
{
    struct geometry *geometry = &plan->geometry;
    uint64_t wished = options->geometry.segment_bytes;

    plan->objects = choose_objects(options, options->memory_bytes);
    *geometry = (struct geometry){.ec.data = 1,
                                  .extent_bytes = (uint32_t)align_down(
                                      wished ? wished : LEAST_DRAM_SEGMENT_BYTES, PAGE_BYTES)};

    plan->segment_slots = MIN_SEGMENTS;
    plan_policy(options, plan);

    uint64_t settled = FIXED_BYTES + object_bytes(options, plan->objects) +
                       segment_table_bytes(NULL, *geometry, 0) + plan->forecast_bytes;
    uint64_t slot_bytes =
        segment_table_bytes(NULL, *geometry, 1) - segment_table_bytes(NULL, *geometry, 0);
    uint64_t least = settled + plan->policy_bytes + least_fifo_bytes(options) +
                     MIN_SEGMENTS * (geometry->extent_bytes + slot_bytes);
    if (least > options->memory_bytes)
        return refuse(options, plan, least);

    plan->fifo_bytes = least_fifo_bytes(options) +
                       (options->fifo_bytes ? 0 : (options->memory_bytes - least) / 10);
    uint64_t for_segments = options->memory_bytes - settled - plan->fifo_bytes;
    if (!wished)
        geometry->extent_bytes = (uint32_t)power_of_two_below(
            clamp(for_segments / 64, LEAST_DRAM_SEGMENT_BYTES, 4 * MIB));

    plan->segment_slots =
        (uint32_t)MIN(for_segments / (geometry->extent_bytes + slot_bytes), MAX_EXTENTS);
    plan_policy(options, plan);
    while (plan->segment_slots > MIN_SEGMENTS &&
           plan->segment_slots * (geometry->extent_bytes + slot_bytes) + plan->policy_bytes >
               for_segments) {
        plan->segment_slots--;
        plan_policy(options, plan);
    }
    plan->capacity_bytes = (uint64_t)plan->segment_slots * geometry->extent_bytes;
    plan_limits(options, plan);
    plan->ttl_buckets = affordable_buckets(options, plan->segment_slots);
    plan->total_bytes = settled + plan->policy_bytes + plan->fifo_bytes +
                        plan->segment_slots * (geometry->extent_bytes + slot_bytes);
    return 0;
}

static uint64_t member_bytes(const struct volume *volume)
{
    uint64_t bytes = 0;

    for (unsigned member = 0; member < volume->member_limit; member++)
        bytes +=
            volume->layouts[member].extent_count ? volume->superblock.members[member].bytes : 0;
    return bytes;
}

int memory_plan_make(const struct weir_options *options, const struct volume *volume,
                     struct memory_plan *plan)
{
    *plan = (struct memory_plan){
        .other_streams = options->eviction->separates_reinserted ? 2 : 1,
        .object_overhead_bytes = volume ? FLASH_OVERHEAD_BYTES : DRAM_OVERHEAD_BYTES,
        .forecast_bytes = options->has_forecast
                              ? clamp(options->memory_bytes / 256,
                                      2 * (uint64_t)ONLINE_MRC_MIN_BYTES, ONLINE_MRC_AMPLE_BYTES)
                              : 0,
    };

    int rc = volume ? plan_flash(options, volume, plan) : plan_dram(options, plan);
    if (rc < 0)
        return rc;

    plan->admission = admission_for(options, plan->objects);
    plan->admission.capacity_bytes = plan->capacity_bytes;
    plan->admission.fifo_bytes = plan->fifo_bytes;
    plan->admission.write_budget = write_budget_for(options, volume ? member_bytes(volume) : 0);
    plan->admission_bytes = admission_bytes(&plan->admission);
    plan->index_bytes = index_bytes(plan->objects, options->eviction->meta_bytes);
    plan->fifo_bytes = align_down(plan->fifo_bytes, 8);
    uint64_t addresses = plan->fifo_bytes + (uint64_t)plan->segment_slots *
                                                plan->geometry.extent_bytes *
                                                plan->geometry.ec.data;
    plan->location_bits = location_bits_for(addresses);
    if (plan->location_bits > INDEX_MAX_LOCATION_BITS)
        return fail(
            -EINVAL,
            "a capacity of %s is more than one cache can address: the limit is %s (run several)",
            format_size(addresses).text,
            format_size(bit(INDEX_MAX_LOCATION_BITS - SIZE_CLASS_BITS) * RECORD_ALIGNMENT).text);
    return 0;
}

int memory_plan_estimate(const struct weir_options *options, struct memory_plan *plan)
{
    uint64_t bytes = options->device_bytes ? options->device_bytes : DEFAULT_FILE_BYTES;
    struct volume volume = {.member_limit = options->path_count};
    uint64_t device_bytes[MAX_DEVICES];

    if (!options->path_count)
        return memory_plan_make(options, NULL, plan);

    for (unsigned member = 0; member < volume.member_limit; member++)
        device_bytes[member] = volume.superblock.members[member].bytes = bytes;
    int rc =
        geometry_choose(&options->geometry, device_bytes, volume.member_limit, &volume.geometry);
    if (rc == 0)
        rc = layout_check(options->paths[0], bytes, volume.geometry.extent_bytes);
    if (rc < 0)
        return rc;

    for (unsigned member = 0; member < volume.member_limit; member++)
        volume.layouts[member] = layout_of(bytes, volume.geometry.extent_bytes);
    volume.segment_slots = (uint32_t)MIN(volume_capacity_bytes(&volume) /
                                             volume.geometry.extent_bytes / volume.geometry.ec.data,
                                         MAX_EXTENTS);
    return memory_plan_make(options, &volume, plan);
}
