#include "engine/config/memory_plan.h"

#include <inttypes.h>
#include <sched.h>

#include "base/error.h"
#include "base/units.h"
#include "engine/index/index_growth.h"
#include "engine/index/location.h"
#include "flash/journal/live_bitmap.h"
#include "flash/log/log.h"
#include "flash/log/readahead.h"
#include "flash/log/stripe_ops.h"
#include "sizing/online_mrc.h"

/* The cache's own structures, its threads' stacks and its rings, as far as they are touched. */
#define FIXED_BYTES (192 * KIB)

/* The least that a cache with devices needs may exceed its budget by so much. Release 0.1.0 needed
 * that much less, and every budget that it accepted must still open. */
#define TOLERATED_BYTES (192 * KIB)

#define LEAST_FIFO_BYTES (16 * KIB)
#define LEAST_DRAM_SEGMENT_BYTES (32 * KIB)

/* Enough writes in flight to keep a device busy, and with their streams still within the usual
 * limit on locked memory. */
#define WRITES_IN_FLIGHT_BYTES (4 * MIB)

/* Up to this size, write buffers get a larger share of the budget. */
#define FIRST_BUFFER_BYTES (2 * MIB)

/* Below this capacity, an eviction is too short to be worth handing to a thread. */
#define LEAST_BACKGROUND_BYTES (16 * MIB)

enum {
    /* The index never grows beyond one object for so many bytes of capacity. */
    LEAST_FLASH_OBJECT_BYTES = 64,
    LEAST_DRAM_OBJECT_BYTES = 128,

    LEAST_OBJECTS = 8192, /* that it can grow to */

    SEGMENTS_PER_BUCKET = 16,
    SEGMENTS_PER_PARTITION = 48,
    LEAST_BACKGROUND_SEGMENTS = 12,
    MOST_REBUILD_STRIPES = 16,
    MOST_RECLAIM_READS = 8,
    SECONDS_PER_DAY = 86400,
};

/* A record's header and half of its alignment; on flash also its checksum and its summary's entry.
 */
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

/* One more than the cores, because the cache's own threads append too. */
static unsigned wanted_partitions(const struct weir_options *options)
{
    cpu_set_t cpus;
    int cores =
        sched_getaffinity(0, sizeof cpus, &cpus) == 0 ? CPU_COUNT(&cpus) : LOG_MAX_PARTITIONS;

    if (options->partitions)
        return options->partitions;
    return cores == 1 ? 1 : (unsigned)MIN(cores + 1, LOG_MAX_PARTITIONS);
}

/* Each open segment is half empty on average, so a cache with few segments has few partitions. */
static unsigned affordable_partitions(const struct weir_options *options, uint32_t slots)
{
    return options->partitions
               ? options->partitions
               : (unsigned)clamp(slots / SEGMENTS_PER_PARTITION, 1, wanted_partitions(options));
}

/* Its size does not depend on the amounts that are left for later. */
static struct admission_config admission_for(const struct weir_options *options,
                                             const struct memory_plan *plan, uint64_t objects)
{
    return (struct admission_config){
        .rule = options->admission,
        .shards = affordable_partitions(options, plan->segment_slots) + 1,
        .objects = objects,
        .max_objects = objects,
        .write_budget = write_budget_for(options, 1),
        .on_flash = options->path_count > 0,
        .counts_bytes = options->counts_bytes,
        .filters_always = options->filters_always && options->path_count > 0,
        .decides_reinsertion = strcmp(options->eviction->name, "auto") == 0,
    };
}

/* The DRAM tier's size is not known yet, but it cannot exceed the budget. */
static struct index_config index_for(const struct weir_options *options,
                                     const struct memory_plan *plan, uint64_t objects)
{
    uint64_t log_bytes =
        options->path_count
            ? (uint64_t)plan->segment_slots * plan->geometry.extent_bytes * plan->geometry.ec.data
            : 0;

    return (struct index_config){
        .max_objects = objects,
        .grows = !options->objects,
        .location_bits =
            MIN(location_bits_for(options->memory_bytes + log_bytes), INDEX_MAX_LOCATION_BITS),
        .meta_bytes = options->eviction->meta_bytes,
    };
}

/* The memory of the index and admission, when they hold so many objects at their largest. */
static uint64_t object_bytes(const struct weir_options *options, const struct memory_plan *plan,
                             uint64_t objects)
{
    struct admission_config admission = admission_for(options, plan, objects);
    struct index_config index = index_for(options, plan, objects);

    return index_max_bytes(&index) + admission_bytes(&admission);
}

static double bytes_per_object(const struct weir_options *options, const struct memory_plan *plan)
{
    enum { SAMPLE = 1 << 24 };

    return (double)object_bytes(options, plan, SAMPLE) / SAMPLE;
}

/* Sizes the index and admission as they are at the open. Returns how much less that is than their
 * full size. */
static uint64_t plan_index(const struct weir_options *options, struct memory_plan *plan)
{
    plan->index = index_for(options, plan, plan->objects);
    plan->admission = admission_for(options, plan, plan->objects);
    plan->admission.objects =
        index_growth_admission_objects(index_first_capacity(&plan->index), plan->objects);
    plan->index_bytes = index_first_bytes(&plan->index);
    plan->admission_bytes = admission_bytes(&plan->admission);
    plan->bytes_per_object = bytes_per_object(options, plan);

    uint64_t full_bytes = object_bytes(options, plan, plan->objects);
    return full_bytes - MIN(full_bytes, plan->index_bytes + plan->admission_bytes);
}

static void plan_limits(const struct weir_options *options, struct memory_plan *plan)
{
    /* With fewer segments, keeping one free would cost more hits than reinsertion gains. */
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

/* Reinsertion reads while a segment is being iterated over. */
static uint64_t maintenance_bytes(const struct memory_plan *plan)
{
    return segment_iterator_bytes(plan->limits.record_bytes) * (plan->spare_segments ? 2 : 1) +
           log_stream_bytes(plan->geometry) + live_bitmap_bytes(plan->policy.segment_bytes) +
           stripe_step_bytes(plan->geometry.ec);
}

static uint64_t most_objects(const struct weir_options *options, const struct memory_plan *plan)
{
    return options->path_count ? plan->capacity_bytes / LEAST_FLASH_OBJECT_BYTES
                               : options->memory_bytes / LEAST_DRAM_OBJECT_BYTES;
}

/* An index that grows may always have half of the budget. */
static uint64_t choose_objects(const struct weir_options *options, const struct memory_plan *plan)
{
    uint64_t affordable =
        (uint64_t)((double)options->memory_bytes / 2 / bytes_per_object(options, plan));

    return options->objects ? options->objects : MIN(affordable, most_objects(options, plan));
}

/* In a budget that has less than half to spare, such an index takes what there is. */
static void shrink_index(const struct weir_options *options, uint64_t other_bytes,
                         struct memory_plan *plan)
{
    while (!options->objects && plan->objects > LEAST_OBJECTS &&
           other_bytes + object_bytes(options, plan, plan->objects) > options->memory_bytes)
        plan->objects -= plan->objects / 16;
}

/* A round budget that holds `other_bytes` and the index, which by default grows with the budget. */
static uint64_t enough_memory(const struct weir_options *options, const struct memory_plan *plan,
                              uint64_t other_bytes)
{
    struct weir_options raised = *options;

    for (;;) {
        uint64_t needed = other_bytes + object_bytes(&raised, plan, choose_objects(&raised, plan));
        if (needed <= raised.memory_bytes)
            return raised.memory_bytes;

        raised.memory_bytes = align_up(needed, power_of_two_below(MAX(needed / 16, MIB)));
    }
}

static int refuse(const struct weir_options *options, const struct memory_plan *plan,
                  uint64_t needed_bytes)
{
    uint64_t for_objects = object_bytes(options, plan, plan->objects);

    return fail(-EINVAL,
                "memory=%s is too small: the index for %" PRIu64
                " objects takes %s, and buffers and the DRAM tier "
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

static uint64_t tier_overhead_bytes(const struct weir_options *options)
{
    /* A smaller tier has no more segments than a larger one, or else under 256 of them. */
    return dram_overhead_bytes(options->fifo_bytes ? options->fifo_bytes : options->memory_bytes) +
           (options->fifo_bytes ? 0 : dram_overhead_bytes(MIB - 1) - dram_policy_bytes());
}

/* A cache with few segments has few buckets, for the reason that it has few partitions. */
static unsigned affordable_buckets(const struct weir_options *options, uint32_t slots)
{
    return MIN(options->ttl_buckets,
               slots < SEGMENTS_PER_BUCKET ? slots / 8 : MAX(slots / SEGMENTS_PER_BUCKET, 3));
}

static uint64_t write_bytes(const struct memory_plan *plan)
{
    return memory_plan_write_buffers(plan) *
               device_writer_buffer_bytes(plan->geometry.ec, plan->write_block_bytes) +
           plan->partitions * memory_plan_streams(plan) * log_stream_bytes(plan->geometry);
}

/* Makes `more` the next plan in order of worth. Returns false if there is none. */
static bool add_to_writes(const struct weir_options *options, struct memory_plan *more)
{
    enum { LEAST_BUCKETS = 3, FIRST_SPARE_BUFFERS = 6, USUAL_SPARE_BUFFERS = 16 };

    bool wants_bucket = more->ttl_buckets < affordable_buckets(options, more->segment_slots);
    bool wants_partition = more->partitions < affordable_partitions(options, more->segment_slots);

    if (wants_bucket &&
        (more->ttl_buckets < LEAST_BUCKETS || more->ttl_buckets < more->spare_buffers ||
         more->spare_buffers >= FIRST_SPARE_BUFFERS))
        more->ttl_buckets++;
    else if (more->spare_buffers < MAX(USUAL_SPARE_BUFFERS, 4 * more->partitions) &&
             (more->spare_buffers < 4 * (more->partitions + 1) || !wants_partition))
        more->spare_buffers++;
    else if (wants_partition)
        more->partitions++;
    else if (more->geometry.ec.data == 1 &&
             more->write_block_bytes * UINT64_C(16) < WRITES_IN_FLIGHT_BYTES &&
             more->write_block_bytes * 4 <= more->geometry.extent_bytes)
        more->write_block_bytes *= 2;
    else
        return false;
    return true;
}

/* Starts from the least that works, and adds what `allowance` permits. */
static void plan_writes(const struct weir_options *options, uint64_t allowance,
                        struct memory_plan *plan)
{
    for (struct memory_plan more = *plan;
         add_to_writes(options, &more) && write_bytes(&more) <= allowance;)
        *plan = more;
}

static void plan_reclaim(const struct weir_options *options, struct memory_plan *plan)
{
    bool is_worthwhile = plan->capacity_bytes >= LEAST_BACKGROUND_BYTES &&
                         plan->segment_slots >= LEAST_BACKGROUND_SEGMENTS &&
                         !options->clock.now_seconds;

    if (options->reclaim == RECLAIM_AUTO ? is_worthwhile : options->reclaim == RECLAIM_BACKGROUND)
        plan->ready_segments = (unsigned)clamp(plan->segment_slots / 128, 1, 2 * plan->partitions);
}

/* Spends a part of the spare memory on buffers, and returns how much. */
static uint64_t plan_buffers(const struct weir_options *options, uint64_t spare,
                             struct memory_plan *plan)
{
    uint64_t least_write_bytes = write_bytes(plan);

    plan->fragment_buffer_bytes = plan->limits.fragment_bytes + 4 * PAGE_BYTES;
    plan->fragment_buffers =
        (unsigned)MIN(spare / 32 / plan->fragment_buffer_bytes, BUFFER_POOL_MAX_SPARES);
    plan->reclaim_reads = (unsigned)clamp(spare / 64 / READAHEAD_BYTES, 1, MOST_RECLAIM_READS);

    uint64_t stripe_bytes = stripe_step_bytes(plan->geometry.ec);
    plan->rebuild_stripes =
        (unsigned)clamp(spare / 32 / MAX(stripe_bytes, 1), 1, MOST_REBUILD_STRIPES);

    uint64_t read_bytes = plan->fragment_buffers * plan->fragment_buffer_bytes +
                          (plan->reclaim_reads - 1) * (uint64_t)READAHEAD_BYTES +
                          (plan->rebuild_stripes - 1) * stripe_bytes;
    uint64_t share = MAX(spare / 8, MIN(spare / 3, FIRST_BUFFER_BYTES));
    plan_writes(options,
                least_write_bytes + (options->fifo_bytes ? (spare - read_bytes) / 2 : share), plan);
    return read_bytes + write_bytes(plan) - least_write_bytes;
}

/* Lets an index that grows have up to three quarters of what it shares with the DRAM tier, or all
 * that is left if the tier's size is fixed. Returns the bytes that this adds. */
static uint64_t extend_index(const struct weir_options *options, uint64_t spare,
                             struct memory_plan *plan)
{
    uint64_t before = object_bytes(options, plan, plan->objects);
    uint64_t allowed = options->fifo_bytes ? before + spare : (before + spare) / 4 * 3;

    for (uint64_t step = options->objects ? 0 : bit(40); step; step /= 2) {
        if (plan->objects + step <= most_objects(options, plan) &&
            object_bytes(options, plan, plan->objects + step) <= allowed)
            plan->objects += step;
    }
    plan->index_is_bound_by_memory =
        !options->objects && plan->objects < most_objects(options, plan);
    return MAX(object_bytes(options, plan, plan->objects), before) - before;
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
    plan->objects = choose_objects(options, plan);
    plan_policy(options, plan);
    plan->partitions = plan->spare_buffers = MAX(options->partitions, 1);
    plan->write_block_bytes = CHUNK_BYTES;

    uint64_t other_bytes = FIXED_BYTES + journal_bytes(volume) + tier_overhead_bytes(options) +
                           segment_table_bytes(volume, geometry, plan->segment_slots) +
                           plan->policy_bytes + plan->forecast_bytes + maintenance_bytes(plan) +
                           write_bytes(plan) + least_fifo_bytes(options);
    shrink_index(options, other_bytes, plan);

    uint64_t least = other_bytes + object_bytes(options, plan, plan->objects);
    if (least > options->memory_bytes + TOLERATED_BYTES)
        return refuse(options, plan, least);

    uint64_t spare = options->memory_bytes - MIN(least, options->memory_bytes);
    spare -= plan_buffers(options, spare, plan);
    spare -= extend_index(options, spare, plan);
    plan_reclaim(options, plan);

    uint64_t growth_bytes = plan_index(options, plan);
    plan->most_taken_bytes = options->fifo_bytes ? 0 : growth_bytes;
    plan->fifo_bytes = least_fifo_bytes(options) + (options->fifo_bytes ? 0 : spare + growth_bytes);
    plan->total_bytes = options->memory_bytes - (options->fifo_bytes ? spare : 0);
    return 0;
}

/* The capacity is what the log keeps when the index is at its largest. Until then the log also has
 * the segments that the index does not need yet. */
static void lend_index_memory_to_log(const struct weir_options *options, uint64_t slot_bytes,
                                     struct memory_plan *plan)
{
    uint64_t growth_bytes = plan_index(options, plan);
    uint64_t policy_slot_bytes = plan->policy_bytes / plan->segment_slots + 1;
    uint64_t lent = growth_bytes / (plan->geometry.extent_bytes + slot_bytes + policy_slot_bytes);

    plan->segment_slots += (uint32_t)lent;
    plan->most_taken_bytes = lent * plan->geometry.extent_bytes;
    plan_policy(options, plan);
}

static int plan_dram(const struct weir_options *options, struct memory_plan *plan)
{
    struct geometry *geometry = &plan->geometry;
    uint64_t wished = options->geometry.segment_bytes;

    /* Admission is sized for as many partitions as any number of segments could have. */
    plan->segment_slots =
        (uint32_t)MIN(options->memory_bytes / LEAST_DRAM_SEGMENT_BYTES, UINT32_MAX);
    plan->objects = choose_objects(options, plan);
    uint64_t for_objects = object_bytes(options, plan, plan->objects);

    *geometry = (struct geometry){.ec.data = 1,
                                  .extent_bytes = (uint32_t)align_down(
                                      wished ? wished : LEAST_DRAM_SEGMENT_BYTES, PAGE_BYTES)};

    plan->segment_slots = MIN_SEGMENTS;
    plan_policy(options, plan);

    uint64_t settled = FIXED_BYTES + tier_overhead_bytes(options) + for_objects +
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
    plan->partitions = affordable_partitions(options, plan->segment_slots);
    plan->reclaim_reads = 1;
    plan->total_bytes = settled + plan->policy_bytes + plan->fifo_bytes +
                        plan->segment_slots * (geometry->extent_bytes + slot_bytes);
    lend_index_memory_to_log(options, slot_bytes, plan);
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

    plan->admission.capacity_bytes = plan->capacity_bytes;
    plan->admission.fifo_bytes = plan->fifo_bytes;
    plan->device_bytes = volume ? member_bytes(volume) : 0;
    plan->admission.write_budget = write_budget_for(options, plan->device_bytes);
    plan->fifo_bytes = align_down(plan->fifo_bytes, 8);
    plan->dram_heads = MIN(wanted_partitions(options), dram_max_heads(plan->fifo_bytes));

    uint64_t addresses = plan->fifo_bytes + (uint64_t)plan->segment_slots *
                                                plan->geometry.extent_bytes *
                                                plan->geometry.ec.data;
    if (location_bits_for(addresses) > INDEX_MAX_LOCATION_BITS)
        return fail(
            -EINVAL,
            "a capacity of %s is more than one cache can address: the limit is %s (run several)",
            format_size(addresses).text,
            format_size(bit(INDEX_MAX_LOCATION_BITS - SIZE_CLASS_BITS) * RECORD_ALIGNMENT).text);
    return 0;
}

uint64_t memory_plan_memory_for(const struct memory_plan *plan, uint64_t objects)
{
    uint64_t fixed_bytes =
        plan->total_bytes - plan->fifo_bytes - plan->index_bytes - plan->admission_bytes;

    /* The index gets three quarters of what is left, and holds the DRAM tier's objects too. The
     * buffers grow with the budget. */
    uint64_t needed = (uint64_t)((double)objects * plan->bytes_per_object * 1.75) + fixed_bytes +
                      FIRST_BUFFER_BYTES + (plan->most_taken_bytes ? 0 : plan->fifo_bytes);
    return align_up(needed, power_of_two_below(MAX(needed / 8, MIB)));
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
