/* The statistics, in one table. */
#include "base/name_match.h"
#include "engine/api/cache.h"

static uint64_t read_objects(weir *cache)
{
    return index_count(cache->object_map.index);
}

static uint64_t read_index_bytes(weir *cache)
{
    return index_bytes(cache->object_map.index);
}

static uint64_t read_admission_bytes(weir *cache)
{
    return index_growth_admission_bytes(&cache->object_map.growth);
}

static uint64_t read_dram_bytes(weir *cache)
{
    return index_growth_dram_bytes(&cache->object_map.growth);
}

static uint64_t read_max_dram_object_bytes(weir *cache)
{
    return dram_max_object_bytes(cache->object_map.dram);
}

static uint64_t read_unwritten_bytes(weir *cache)
{
    struct counters *counters = &cache->env.counters;
    uint64_t gone = counters_total(counters, COUNT_FILTERED_BYTES) +
                    counters_total(counters, COUNT_COALESCED_BYTES) +
                    counters_total(counters, COUNT_ADMITTED_BYTES);
    uint64_t come =
        counters_total(counters, COUNT_SET_BYTES) + counters_total(counters, COUNT_REWRITTEN_BYTES);

    return come - MIN(come, gone);
}

static uint64_t read_used_bytes(weir *cache)
{
    const struct segment_table *table = cache->object_map.table;
    uint64_t bytes =
        cache->volume ? read_unwritten_bytes(cache) : dram_used_bytes(cache->object_map.dram);

    for (uint32_t slot = 0; slot < table->slots; slot++)
        bytes += table->segments[slot].sequence ? table->segments[slot].appended : 0;
    return MIN(bytes, cache->plan.capacity_bytes);
}

static uint64_t read_full(weir *cache)
{
    return reclaimer_cache_is_full(&cache->reclaimer);
}

static uint64_t read_recovering(weir *cache)
{
    return object_map_is_recovering(&cache->object_map);
}

static uint64_t read_failed_devices(weir *cache)
{
    return cache->volume ? volume_lost_members(cache->volume) : 0;
}

static uint64_t read_degraded_segments(weir *cache)
{
    return rebuild_backlog(&cache->rebuild);
}

static uint64_t read_working_set_objects(weir *cache)
{
    return forecast_working_set(&cache->forecast).objects;
}

static uint64_t read_working_set_bytes(weir *cache)
{
    return forecast_working_set(&cache->forecast).bytes;
}

static uint64_t read_devices(weir *cache)
{
    return cache->volume ? cache->volume->io_setup.device_count : 0;
}

static uint64_t read_device_bytes(weir *cache)
{
    uint64_t bytes = 0;

    for (uint64_t i = 0; i < read_devices(cache); i++)
        bytes += cache->volume->devices[i] ? cache->volume->devices[i]->size : 0;
    return bytes;
}

static uint64_t read_io_uring(weir *cache)
{
    return cache->volume && cache->volume->io_setup.method == IO_URING;
}

static uint64_t read_direct_io(weir *cache)
{
    for (uint64_t i = 0; i < read_devices(cache); i++) {
        if (cache->volume->devices[i] && !cache->volume->devices[i]->direct)
            return 0;
    }
    return cache->volume != NULL;
}

/* A counter is the sum of those from `first` to `last`. A gauge has `read`, or lies in the memory
 * plan, or both if the plan has only its value at the open. */
struct statistic {
    const char *name;
    const char *help;
    enum counter first;
    enum counter last;
    uint64_t (*read)(weir *cache);
    size_t plan_offset;
    size_t plan_size;
};

/* clang-format off */
#define SUM(text, from, to, about) {.name = (text), .help = (about), .first = (from), .last = (to)}
#define COUNTER(text, counter, about) SUM(text, counter, counter, about)
#define GAUGE(text, reader, about) {.name = (text), .help = (about), .read = (reader)}
#define PLANNED(text, field, about) \
    {.name = (text), .help = (about), .plan_offset = offsetof(struct memory_plan, field), \
     .plan_size = sizeof((struct memory_plan *)0)->field}
#define MOVING(text, field, reader, about) \
    {.name = (text), .help = (about), .read = (reader), \
     .plan_offset = offsetof(struct memory_plan, field), .plan_size = sizeof(uint64_t)}
/* clang-format on */

static const struct statistic table[] = {
    SUM("gets", COUNT_DRAM_HITS, COUNT_MISSES, "gets, reads by key, and opened readers"),
    SUM("hits", COUNT_DRAM_HITS, COUNT_FLASH_HITS, "gets that found a value"),
    COUNTER("dram_hits", COUNT_DRAM_HITS, "hits that read no device"),
    COUNTER("flash_hits", COUNT_FLASH_HITS, "hits that read a device"),
    COUNTER("misses", COUNT_MISSES, "gets that found no value"),
    COUNTER("sets", COUNT_SETS, "sets and commits that succeeded"),
    COUNTER("set_bytes", COUNT_SET_BYTES, "their keys and values"),
    COUNTER("deletes", COUNT_DELETES, "deletes, of absent keys too"),
    GAUGE("objects", read_objects, "objects in the index"),
    GAUGE("used_bytes", read_used_bytes,
          "bytes of records, also dead ones not yet reclaimed; at most capacity_bytes"),
    GAUGE("full", read_full, "1 while space is short, so that admission filters"),
    GAUGE("working_set_objects", read_working_set_objects,
          "unexpired objects lately set or asked for, estimated up to about eight times the "
          "capacity"),
    GAUGE("working_set_bytes", read_working_set_bytes, "the capacity that they would take"),
    COUNTER("admitted_objects", COUNT_ADMITTED_OBJECTS, "objects sent to flash"),
    COUNTER("admitted_bytes", COUNT_ADMITTED_BYTES, "their keys and values"),
    COUNTER("rewritten_bytes", COUNT_REWRITTEN_BYTES,
            "admitted bytes that no new set accounts for: objects written again from DRAM, and "
            "abandoned fragments"),
    COUNTER("filtered_bytes", COUNT_FILTERED_BYTES,
            "bytes set that admission dropped, for any reason"),
    COUNTER("coalesced_bytes", COUNT_COALESCED_BYTES,
            "bytes set that were overwritten, deleted or expired in DRAM before any write"),
    GAUGE("unwritten_bytes", read_unwritten_bytes,
          "bytes set that are in DRAM and have never been written"),
    COUNTER("carried_objects", COUNT_CARRIED_OBJECTS, "objects reinserted from evicted segments"),
    COUNTER("ghost_hits", COUNT_GHOST_HITS, "sets admitted because the ghost queue knew the key"),
    COUNTER("dram_copies", COUNT_DRAM_COPIES, "hot flash objects promoted to DRAM"),
    COUNTER("recovered_objects", COUNT_RECOVERED_OBJECTS, "objects found on the devices at open"),

    COUNTER("rejected_objects", COUNT_REJECTED_OBJECTS, "objects that admission kept from flash"),
    COUNTER("rejected_bytes", COUNT_REJECTED_BYTES, "their keys and values"),
    COUNTER("short_lived_objects", COUNT_SHORT_LIVED_OBJECTS,
            "objects not written because they were about to expire"),
    COUNTER("over_budget_objects", COUNT_OVER_BUDGET_OBJECTS,
            "objects kept from flash by the write budget: raise write_budget"),
    COUNTER("replaced_objects", COUNT_REPLACED_OBJECTS, "objects overwritten"),
    COUNTER("deleted_objects", COUNT_DELETED_OBJECTS, "objects deleted"),
    COUNTER("expired_objects", COUNT_EXPIRED_OBJECTS, "objects that left after their TTL"),
    COUNTER("evicted_objects", COUNT_EVICTED_OBJECTS,
            "objects evicted for space: raise device_size, or without devices memory"),
    COUNTER("index_evicted_objects", COUNT_INDEX_EVICTED_OBJECTS,
            "objects evicted because the index was full: raise memory, or objects if it is given"),
    COUNTER("journal_evicted_objects", COUNT_JOURNAL_EVICTED_OBJECTS,
            "objects evicted because the journal could not list their dead neighbours: raise "
            "device_size"),
    COUNTER("displaced_objects", COUNT_DISPLACED_OBJECTS,
            "objects known to have lost their index slot to another key"),
    COUNTER("lost_objects", COUNT_LOST_OBJECTS,
            "objects lost to damage or a failed device: raise parity"),
    COUNTER("oversized_sets", COUNT_OVERSIZED_SETS, "values refused for exceeding max_value_bytes"),
    COUNTER("key_collisions", COUNT_KEY_COLLISIONS,
            "gets that found another key's record under their fingerprint"),

    COUNTER("expired_segments", COUNT_EXPIRED_SEGMENTS,
            "segments freed because all their objects had expired"),
    COUNTER("emptied_segments", COUNT_EMPTIED_SEGMENTS,
            "segments freed because all their objects were overwritten or deleted"),
    COUNTER("evicted_segments", COUNT_EVICTED_SEGMENTS, "segments evicted"),

    SUM("flash_bytes_written", COUNT_VALUE_BYTES_WRITTEN, COUNT_REBUILD_BYTES_WRITTEN,
        "all bytes written to devices: the sum of the next nine"),
    COUNTER("value_bytes_written", COUNT_VALUE_BYTES_WRITTEN, "keys and values"),
    COUNTER("header_bytes_written", COUNT_HEADER_BYTES_WRITTEN,
            "record headers, and the manifests of large values"),
    COUNTER("padding_bytes_written", COUNT_PADDING_BYTES_WRITTEN,
            "alignment, and the rest of a block at a seal or sync"),
    COUNTER("summary_bytes_written", COUNT_SUMMARY_BYTES_WRITTEN, "segment summaries"),
    COUNTER("parity_bytes_written", COUNT_PARITY_BYTES_WRITTEN, "parity chunks"),
    COUNTER("journal_bytes_written", COUNT_JOURNAL_BYTES_WRITTEN, "journal pages, on every copy"),
    COUNTER("superblock_bytes_written", COUNT_SUPERBLOCK_BYTES_WRITTEN, "superblocks"),
    COUNTER("carried_bytes_written", COUNT_CARRIED_BYTES_WRITTEN,
            "records reinserted from evicted segments; fifo reinserts none"),
    COUNTER("rebuild_bytes_written", COUNT_REBUILD_BYTES_WRITTEN, "rebuilt chunks"),
    COUNTER("write_stalls", COUNT_WRITE_STALLS, "times that a writer waited for the devices"),

    COUNTER("flash_reads", COUNT_FLASH_READS, "device reads for gets"),
    COUNTER("flash_bytes_read", COUNT_FLASH_BYTES_READ, "their bytes"),
    COUNTER("upkeep_reads", COUNT_UPKEEP_READS,
            "device reads for reclaim, recovery and rebuilding"),
    COUNTER("upkeep_bytes_read", COUNT_UPKEEP_BYTES_READ, "their bytes"),
    COUNTER("checksum_failures", COUNT_CHECKSUM_FAILURES,
            "records read damaged, whether or not parity then repaired them"),
    COUNTER("reconstructed_reads", COUNT_RECONSTRUCTED_READS,
            "records answered from the other chunks"),
    COUNTER("hedged_reads", COUNT_HEDGED_READS,
            "slow reads raced against, or replaced by, reconstruction"),
    COUNTER("rebuilt_extents", COUNT_REBUILT_EXTENTS, "lost extents rebuilt"),
    COUNTER("damaged_journal_sectors", COUNT_DAMAGED_JOURNAL_SECTORS,
            "journal sectors of which no copy could be read at open"),
    GAUGE("recovering", read_recovering, "1 while open=background is still recovering objects"),
    GAUGE("failed_devices", read_failed_devices,
          "devices that are missing, or have failed and not been replaced"),
    GAUGE("degraded_segments", read_degraded_segments, "segments that lack a chunk"),

    PLANNED("memory_bytes", total_bytes, "DRAM that the cache has set aside; never above memory"),
    MOVING("index_bytes", index_bytes, read_index_bytes, "the index's part of it"),
    MOVING("admission_bytes", admission_bytes, read_admission_bytes,
           "admission's part: the ghost queue, and what it learns"),
    PLANNED("policy_bytes", policy_bytes,
            "the eviction policy's part, beside what it adds to the index"),
    PLANNED("forecast_bytes", forecast_bytes, "the forecast's part"),
    MOVING("dram_fifo_bytes", fifo_bytes, read_dram_bytes,
           "the DRAM tier's part, which shrinks as the index grows"),
    GAUGE("max_dram_object_bytes", read_max_dram_object_bytes,
          "the largest key and value that a set is sure to keep in the DRAM tier"),
    PLANNED("capacity_bytes", capacity_bytes, "room for records in segments, without parity"),
    GAUGE("device_bytes", read_device_bytes, "the size of all named devices"),
    PLANNED("segment_bytes", policy.segment_bytes, "the size of a segment, without parity"),
    PLANNED("object_overhead_bytes", object_overhead_bytes,
            "about what an object takes of the capacity beyond its key and value"),
    PLANNED("write_budget_bytes", admission.write_budget,
            "flash writes allowed each second; 0 for no limit"),
    PLANNED("max_objects", objects, "objects that the index holds at its largest"),
    PLANNED("max_value_bytes", limits.value_bytes, "the largest value"),
    PLANNED("ttl_buckets", ttl_buckets, "TTL buckets that the budget and the capacity allow"),
    PLANNED("partitions", partitions, "threads that can append to the log at once"),
    GAUGE("devices", read_devices, "devices named"),
    PLANNED("parity", geometry.ec.parity, "parity chunks in a stripe"),
    PLANNED("stripe", geometry.ec.data, "data chunks in a stripe"),
    GAUGE("io_uring", read_io_uring, "1 if I/O goes through io_uring"),
    GAUGE("direct_io", read_direct_io, "1 if every device takes O_DIRECT"),
};

const char *weir_stat_name(size_t index)
{
    return index < COUNT_OF(table) ? table[index].name : NULL;
}

const char *weir_stat_help(size_t index)
{
    return index < COUNT_OF(table) ? table[index].help : NULL;
}

int weir_stat_is_counter(size_t index)
{
    return index < COUNT_OF(table) && !table[index].read && !table[index].plan_size;
}

static const struct statistic *find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(table); i++) {
        if (name_equals(name, table[i].name))
            return &table[i];
    }
    return NULL;
}

/* Fields are little-endian, so one copy suits every width. */
static uint64_t planned_value(const struct memory_plan *plan, const struct statistic *statistic)
{
    uint64_t value = 0;

    memcpy(&value, (const char *)plan + statistic->plan_offset, statistic->plan_size);
    return value;
}

static uint64_t value_of(weir *cache, const struct statistic *statistic)
{
    uint64_t total = 0;

    if (statistic->read)
        return statistic->read(cache);
    if (statistic->plan_size)
        return planned_value(&cache->plan, statistic);

    for (unsigned counter = statistic->first; counter <= statistic->last; counter++)
        total += counters_total(&cache->env.counters, (enum counter)counter);
    return total;
}

static int device_field(struct device *device, const char *field, uint64_t *value)
{
    if (strcmp(field, "state") == 0)
        *value = !device          ? WEIR_DEVICE_MISSING
                 : device->failed ? WEIR_DEVICE_FAILED
                                  : WEIR_DEVICE_ACTIVE;
    else if (strcmp(field, "bytes") == 0)
        *value = device ? device->size : 0;
    else if (strcmp(field, "bytes_written") == 0)
        *value = device ? device->bytes_written : 0;
    else if (strcmp(field, "errors") == 0)
        *value = device ? device->errors : 0;
    else if (strcmp(field, "read_latency_ns") == 0)
        *value = device ? device->read_latency_ns : 0;
    else
        return fail(-EINVAL,
                    "a device has no statistic \"%.100s\" (use state, bytes, bytes_written, errors "
                    "or read_latency_ns)",
                    field);
    return 0;
}

/* `name` is what follows "device.". */
static int device_statistic(weir *cache, const char *name, uint64_t *value)
{
    size_t digits = strspn(name, "0123456789");
    uint64_t position = 0;

    if (!digits || digits > 2 || name[digits] != '.')
        return fail(
            -EINVAL,
            "unknown statistic \"device.%.100s\" (a device's are named as device.0.state is)",
            name);

    for (size_t i = 0; i < digits; i++)
        position = position * 10 + (uint64_t)(name[i] - '0');
    if (position >= read_devices(cache))
        return fail(-EINVAL, "device.%.100s: the cache has %u devices, counted from 0", name,
                    (unsigned)read_devices(cache));
    return device_field(cache->volume->devices[position], name + digits + 1, value);
}

int weir_stat(weir *cache, const char *name, uint64_t *value)
{
    static const char device_prefix[] = "device.";

    int rc = cache_check(cache);
    if (rc < 0)
        return rc;
    if (!name || !value)
        return fail(-EINVAL, "weir_stat: an argument is NULL");
    if (strncmp(name, device_prefix, sizeof device_prefix - 1) == 0)
        return device_statistic(cache, name + sizeof device_prefix - 1, value);

    const struct statistic *statistic = find(name);
    if (!statistic)
        return name_refuse("statistic", name, weir_stat_name);

    *value = value_of(cache, statistic);
    return 0;
}

int weir_options_estimate(const weir_options *options, const char *name, uint64_t *value)
{
    struct memory_plan plan;

    if (!options || !name || !value)
        return fail(-EINVAL, "weir_options_estimate: an argument is NULL");

    const struct statistic *statistic = find(name);
    if (!statistic)
        return name_refuse("statistic", name, weir_stat_name);
    if (!statistic->plan_size)
        return fail(-EINVAL, "only an open cache can tell the statistic %s", statistic->name);

    int rc = memory_plan_estimate(options, &plan);
    if (rc == 0)
        *value = planned_value(&plan, statistic);
    return rc;
}

int weir_expected_hit_ratio(weir *cache, uint64_t capacity_bytes, double *hit_ratio)
{
    int rc = cache_check(cache);
    if (rc < 0)
        return rc;
    if (!hit_ratio)
        return fail(-EINVAL, "weir_expected_hit_ratio: the place for the ratio is NULL");

    return forecast_hit_ratio(&cache->forecast, capacity_bytes, hit_ratio);
}
