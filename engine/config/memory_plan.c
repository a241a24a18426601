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
    FLASH_OVERHEAD_BYTES = DRAM_OVERHEAD_BYTES + RECORD_SEAL_BYTES + SUMMARY_LEAST_ENTRY_BYTES,
};

/* Drive writes count against all of the devices, as a drive's rating does. */
static uint64_t write_budget_for(const struct weir_options *options, uint64_t device_bytes)
{
    struct write_budget wish = options->write_budget;
    double rate =
        wish.bytes_per_second + wish.drive_writes_per_day * (double)device_bytes / SECONDS_PER_DAY;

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

static void plan_limits(const struct weir_options *options, struct budget *budget)
{
    /* With fewer segments, keeping one free would cost more hits than carrying gains. */
    enum { LEAST_SLOTS_TO_CARRY = 8 };

    struct geometry geometry = budget->geometry;
    uint64_t segment_bytes = (uint64_t)geometry.extent_bytes * geometry.code.data;

    budget->spare_segments = options->eviction->reinserts &&
                             budget->capacity_bytes >= LEAST_SLOTS_TO_CARRY * segment_bytes;
    budget->limits = value_limits_for(geometry, budget->capacity_bytes, budget->spare_segments);
}

static void plan_policy(const struct weir_options *options, struct budget *budget)
{
    budget->policy = (struct policy_config){
        .slots = budget->segment_slots,
        .segment_bytes = budget->geometry.extent_bytes * budget->geometry.code.data,
        .on_flash = options->path_count > 0,
        .counts_bytes = options->counts_bytes,
    };
    budget->policy_bytes = policy_bytes(options->eviction, &budget->policy);
}

/* A carry reads while a walk is under way. */
static uint64_t upkeep_bytes(const struct budget *budget)
{
    return walk_bytes(budget->limits.record_bytes) * (budget->spare_segments ? 2 : 1) +
           granules_bytes(budget->policy.segment_bytes) + rows_bytes(budget->geometry.code);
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
static uint64_t enough_memory(const struct weir_options *options, const struct budget *budget,
                              uint64_t other_bytes)
{
    struct weir_options raised = *options;

    for (;;) {
        uint64_t capacity_bytes =
            options->path_count ? budget->capacity_bytes : raised.memory_bytes;
        uint64_t needed =
            other_bytes + object_bytes(&raised, choose_objects(&raised, capacity_bytes));
        if (needed <= raised.memory_bytes)
            return raised.memory_bytes;

        raised.memory_bytes = align_up(needed, power_of_two_below(MAX(needed / 16, MIB)));
    }
}

static int refuse(const struct weir_options *options, const struct budget *budget,
                  uint64_t needed_bytes)
{
    uint64_t for_objects = object_bytes(options, budget->objects);

    return fail(-EINVAL,
                "memory=%s is too small: the index for %" PRIu64
                " objects takes %s, and buffers and the DRAM FIFO "
                "at least %s (raise memory to %s, or lower objects%s)",
                format_size(options->memory_bytes).text, budget->objects,
                format_size(for_objects).text, format_size(needed_bytes - for_objects).text,
                format_size(enough_memory(options, budget, needed_bytes - for_objects)).text,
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

static uint64_t write_bytes(const struct budget *budget)
{
    return budget->write_buffers *
               writer_buffer_bytes(budget->geometry.code, budget->write_block_bytes) +
           (budget->ttl_buckets + budget->other_streams) * log_stream_bytes(budget->geometry);
}

/* Starts from the least that works, a buffer for each stream and one in flight, and adds what
 * `allowance` permits in the order of its worth. */
static void plan_writes(const struct weir_options *options, uint64_t allowance,
                        struct budget *budget)
{
    struct code code = budget->geometry.code;
    unsigned wanted_buckets = affordable_buckets(options, budget->segment_slots);
    struct budget more = *budget;

    for (; write_bytes(&more) <= allowance; more.write_buffers++) {
        unsigned in_flight = more.write_buffers - more.ttl_buckets - more.other_streams;

        *budget = more;
        if (more.ttl_buckets < wanted_buckets &&
            (more.ttl_buckets < 3 || more.ttl_buckets < in_flight))
            more.ttl_buckets++;
        else if (more.write_buffers == WRITER_MAX_BUFFERS ||
                 (more.ttl_buckets == wanted_buckets && in_flight >= 16))
            break;
    }

    for (more = *budget; code.data == 1 && write_bytes(&more) <= allowance;
         more.write_block_bytes *= 2) {
        *budget = more;
        if (more.write_block_bytes * UINT64_C(16) >= WRITES_IN_FLIGHT_BYTES ||
            more.write_block_bytes * 4 > more.geometry.extent_bytes)
            break;
    }
}

uint64_t budget_flash_capacity(const struct volume *volume)
{
    uint32_t extent_counts[MAX_DEVICES];

    for (unsigned member = 0; member < volume->member_limit; member++)
        extent_counts[member] = volume->layouts[member].extent_count;
    return segments_that_fit(extent_counts, volume->member_limit,
                             code_width(volume->geometry.code)) *
           volume->geometry.extent_bytes * volume->geometry.code.data;
}

/* The capacity counts members that are missing or have failed, but a value must fit without them.
 * New segments then get the code that the table would give them. */
static void limit_to_usable_members(const struct volume *volume, struct budget *budget)
{
    struct geometry geometry = volume->geometry;
    uint32_t counts[MAX_DEVICES];
    unsigned devices = 0;

    for (uint64_t usable = volume_usable(volume); usable; usable &= usable - 1)
        counts[devices++] = volume->layouts[lowest_bit(usable)].extent_count;
    if (!devices)
        return;

    geometry.code = code_narrowed(geometry.code, counts, devices, budget->segment_slots);
    uint64_t segments = segments_that_fit(counts, devices, MIN(devices, code_width(geometry.code)));
    uint64_t capacity_bytes =
        MIN(segments, budget->segment_slots) * geometry.extent_bytes * geometry.code.data;
    if (capacity_bytes < budget->capacity_bytes)
        budget->limits = value_limits_for(geometry, capacity_bytes, budget->spare_segments);
}

static int plan_flash(const struct weir_options *options, const struct volume *volume,
                      struct budget *budget)
{
    struct geometry geometry = volume->geometry;

    budget->geometry = geometry;
    budget->segment_slots = volume->segment_slots;
    budget->capacity_bytes =
        MAX(budget_flash_capacity(volume), (uint64_t)MIN_SEGMENTS * geometry.extent_bytes);
    plan_limits(options, budget);
    limit_to_usable_members(volume, budget);
    budget->objects = choose_objects(options, budget->capacity_bytes);
    plan_policy(options, budget);
    budget->write_buffers = budget->other_streams + 1;
    budget->write_block_bytes = CHUNK_BYTES;

    uint64_t settled = FIXED_BYTES + object_bytes(options, budget->objects) +
                       table_bytes(volume, geometry, budget->segment_slots) + budget->policy_bytes +
                       budget->forecast_bytes + upkeep_bytes(budget);
    uint64_t least = settled + write_bytes(budget) + least_fifo_bytes(options);
    if (least > options->memory_bytes)
        return refuse(options, budget, least);

    uint64_t spare = options->memory_bytes - least;
    budget->piece_block_bytes = budget->limits.piece_bytes + 4 * PAGE_BYTES;
    budget->piece_blocks =
        (unsigned)MIN(spare / 12 / budget->piece_block_bytes, BLOCK_POOL_MAX_SPARES);
    settled += budget->piece_blocks * budget->piece_block_bytes;
    spare -= budget->piece_blocks * budget->piece_block_bytes;
    plan_writes(options, write_bytes(budget) + (options->fifo_bytes ? spare : spare / 3), budget);
    budget->fifo_bytes = options->fifo_bytes
                             ? options->fifo_bytes
                             : options->memory_bytes - settled - write_bytes(budget);
    budget->total_bytes = settled + write_bytes(budget) + budget->fifo_bytes;
    return 0;
}

static int plan_dram(const struct weir_options *options, struct budget *budget)
{
    struct geometry *geometry = &budget->geometry;
    uint64_t wished = options->geometry.segment_bytes;

    budget->objects = choose_objects(options, options->memory_bytes);
    *geometry = (struct geometry){.code.data = 1,
                                  .extent_bytes = (uint32_t)align_down(
                                      wished ? wished : LEAST_DRAM_SEGMENT_BYTES, PAGE_BYTES)};

    budget->segment_slots = MIN_SEGMENTS;
    plan_policy(options, budget);

    uint64_t settled = FIXED_BYTES + object_bytes(options, budget->objects) +
                       table_bytes(NULL, *geometry, 0) + budget->forecast_bytes;
    uint64_t slot_bytes = table_bytes(NULL, *geometry, 1) - table_bytes(NULL, *geometry, 0);
    uint64_t least = settled + budget->policy_bytes + least_fifo_bytes(options) +
                     MIN_SEGMENTS * (geometry->extent_bytes + slot_bytes);
    if (least > options->memory_bytes)
        return refuse(options, budget, least);

    budget->fifo_bytes = least_fifo_bytes(options) +
                         (options->fifo_bytes ? 0 : (options->memory_bytes - least) / 10);
    uint64_t for_segments = options->memory_bytes - settled - budget->fifo_bytes;
    if (!wished)
        geometry->extent_bytes = (uint32_t)power_of_two_below(
            clamp(for_segments / 64, LEAST_DRAM_SEGMENT_BYTES, 4 * MIB));

    budget->segment_slots =
        (uint32_t)MIN(for_segments / (geometry->extent_bytes + slot_bytes), MAX_EXTENTS);
    plan_policy(options, budget);
    while (budget->segment_slots > MIN_SEGMENTS &&
           budget->segment_slots * (geometry->extent_bytes + slot_bytes) + budget->policy_bytes >
               for_segments) {
        budget->segment_slots--;
        plan_policy(options, budget);
    }
    budget->capacity_bytes = (uint64_t)budget->segment_slots * geometry->extent_bytes;
    plan_limits(options, budget);
    budget->ttl_buckets = affordable_buckets(options, budget->segment_slots);
    budget->total_bytes = settled + budget->policy_bytes + budget->fifo_bytes +
                          budget->segment_slots * (geometry->extent_bytes + slot_bytes);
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

int budget_plan(const struct weir_options *options, const struct volume *volume,
                struct budget *budget)
{
    *budget = (struct budget){
        .other_streams = options->eviction->separates_reinserted ? 2 : 1,
        .object_overhead_bytes = volume ? FLASH_OVERHEAD_BYTES : DRAM_OVERHEAD_BYTES,
        .forecast_bytes = options->has_forecast
                              ? clamp(options->memory_bytes / 256,
                                      2 * (uint64_t)ONLINE_MRC_MIN_BYTES, ONLINE_MRC_AMPLE_BYTES)
                              : 0,
    };

    int rc = volume ? plan_flash(options, volume, budget) : plan_dram(options, budget);
    if (rc < 0)
        return rc;

    budget->admission = admission_for(options, budget->objects);
    budget->admission.capacity_bytes = budget->capacity_bytes;
    budget->admission.fifo_bytes = budget->fifo_bytes;
    budget->admission.write_budget = write_budget_for(options, volume ? member_bytes(volume) : 0);
    budget->admission_bytes = admission_bytes(&budget->admission);
    budget->index_bytes = index_bytes(budget->objects, options->eviction->meta_bytes);
    budget->fifo_bytes = align_down(budget->fifo_bytes, 8);
    uint64_t addresses = budget->fifo_bytes + (uint64_t)budget->segment_slots *
                                                  budget->geometry.extent_bytes *
                                                  budget->geometry.code.data;
    budget->place_bits = place_bits_for(addresses);
    if (budget->place_bits > INDEX_MAX_PLACE_BITS)
        return fail(
            -EINVAL,
            "a capacity of %s is more than one cache can address: the limit is %s (run several)",
            format_size(addresses).text,
            format_size(bit(INDEX_MAX_PLACE_BITS - SIZE_CLASS_BITS) * RECORD_ALIGNMENT).text);
    return 0;
}

int budget_estimate(const struct weir_options *options, struct budget *budget)
{
    uint64_t bytes = options->device_bytes ? options->device_bytes : DEFAULT_FILE_BYTES;
    struct volume volume = {.member_limit = options->path_count};
    uint64_t device_bytes[MAX_DEVICES];

    if (!options->path_count)
        return budget_plan(options, NULL, budget);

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
    volume.segment_slots = (uint32_t)MIN(
        budget_flash_capacity(&volume) / volume.geometry.extent_bytes / volume.geometry.code.data,
        MAX_EXTENTS);
    return budget_plan(options, &volume, budget);
}
