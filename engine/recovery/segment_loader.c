#include "engine/recovery/segment_loader.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/mmap_alloc.h"

enum { GROUP_RECORDS = 32, QUEUE_DEPTH = 8 };

struct record_group {
    uint32_t count;
    struct listed_record records[GROUP_RECORDS];
};

static size_t groups_bytes(const struct loader_config *config)
{
    return sizeof(struct record_group) << config->group_bits;
}

size_t segment_loader_bytes(const struct loader_config *config)
{
    return groups_bytes(config) +
           2 * live_bitmap_bytes((uint32_t)config->object_map->segment_bytes) +
           segment_iterator_bytes(RECORD_MAX_BYTES);
}

int segment_loader_init(struct segment_loader *loader, const struct loader_config *config)
{
    const struct object_map *map = config->object_map;

    *loader = (struct segment_loader){.config = config, .groups = mmap_alloc(groups_bytes(config))};
    if (!loader->groups || !live_bitmap_init(&loader->dead, (uint32_t)map->segment_bytes) ||
        !live_bitmap_init(&loader->live, (uint32_t)map->segment_bytes))
        return fail_no_memory();
    return io_queue_new(&map->table->volume->io_setup, QUEUE_DEPTH, &loader->queue);
}

void segment_loader_destroy(struct segment_loader *loader)
{
    if (!loader->config)
        return;

    io_queue_free(loader->queue);
    live_bitmap_destroy(&loader->live);
    live_bitmap_destroy(&loader->dead);
    mmap_free(loader->groups, groups_bytes(loader->config));
    loader->config = NULL;
}

static bool has_expired(const struct loader_config *config, uint32_t expiry)
{
    return expiry && expiry != NEVER_EXPIRES && (!config->time_is_known || expiry <= config->now);
}

static uint64_t high_bits(uint64_t hash, unsigned bits)
{
    return hash >> 1 >> (63 - bits);
}

/* Under the key's lock. Two live records of one key can only stem from a set that was never
 * acknowledged, or from one after the last sync, and then either may stand. */
static bool restore(struct segment_loader *loader, const struct listed_record *record)
{
    const struct loader_config *config = loader->config;
    struct object_map *map = config->object_map;
    struct index_entry existing;

    if (index_find(map->index, record->hash, &existing) ||
        (config->changed_keys &&
         changed_keys_cover(config->changed_keys, record->hash, segment_epoch(loader->segment))))
        return false;
    if (object_map_is_full(map)) {
        loader->unindexed++;
        return false;
    }

    /* Gets go by the segment's expiry, and the journal's does not cover unsummarized records. */
    uint32_t expiry = record->expiry ? record->expiry : NEVER_EXPIRES;
    if (expiry > loader->segment->expiry)
        loader->segment->expiry = expiry;

    object_map_restore(map, record->hash, loader->segment, record->span);
    live_bitmap_set(&loader->live, record->span.offset, record->span.offset + record->span.size);
    if (record->expiry && (!loader->first_expiry || record->expiry < loader->first_expiry))
        loader->first_expiry = record->expiry;
    return true;
}

static void restore_group(struct segment_loader *loader, struct record_group *group)
{
    struct object_map *map = loader->config->object_map;
    const struct listed_record *record = group->records;
    const struct listed_record *end = record + group->count;
    unsigned lock_bits = index_lock_bits(map->index);
    uint32_t restored = 0;

    for (uint32_t i = 0; i < group->count; i++) {
        index_prefetch(map->index, record[i].hash);
        if (loader->config->changed_keys)
            changed_keys_prefetch(loader->config->changed_keys, record[i].hash);
    }

    /* A delete may take a record off the count as soon as it is in the index. */
    loader->segment->live += group->count;
    while (record < end) {
        uint64_t hash = record->hash;

        (void)index_growth_step(&map->growth);
        index_lock(map->index, hash);
        do
            restored += restore(loader, record++);
        while (record < end && !high_bits(record->hash ^ hash, lock_bits) &&
               !index_should_grow(map->index));
        index_unlock(map->index, hash);
    }
    loader->segment->live -= group->count - restored;
    loader->restored += restored;
    group->count = 0;
}

static void add_records(void *context, const struct listed_record *records, size_t record_count)
{
    struct segment_loader *loader = context;

    loader->listed += (uint32_t)record_count;
    for (const struct listed_record *record = records; record < records + record_count; record++) {
        struct record_group *group =
            &loader->groups[high_bits(record->hash, loader->config->group_bits)];

        if (live_bitmap_test(&loader->dead, record->span.offset))
            loader->known_dead++;
        else if (has_expired(loader->config, record->expiry))
            loader->expired++;
        else
            group->records[group->count++] = *record;

        if (group->count == GROUP_RECORDS)
            restore_group(loader, group);
    }
}

/* From now on the segment ends with the last record found, whatever a later scan might turn up. */
static void fix_length(struct segment_loader *loader, const struct segment_iterator *iterator)
{
    struct segment *segment = loader->segment;

    log_lock_table(loader->config->log);
    segment->appended = MAX(iterator->scanned_end, segment->summary.offset + segment->summary.size);
    segment->written = align_up32(segment->appended, PAGE_BYTES);
    segment->expiry = MAX(segment->expiry, iterator->scanned_expiry);
    if (iterator->scanned_fragments && !atomic_exchange(&segment->has_fragments, true))
        segment->fragment_refs++;
    segment->records = loader->listed;
    log_unlock_table(loader->config->log);
    loader->live.count = segment->appended >> loader->live.shift;
}

static void begin(struct segment_loader *loader, struct segment *segment)
{
    loader->segment = segment;
    loader->listed = loader->known_dead = loader->restored = loader->first_expiry = 0;
    live_bitmap_reset(&loader->live, segment->appended, segment->smallest_record);
}

void segment_loader_skip(struct segment_loader *loader, struct segment *segment)
{
    begin(loader, segment);
    segment->has_dead = true;
}

int segment_loader_load(struct segment_loader *loader, struct segment *segment)
{
    const struct loader_config *config = loader->config;
    struct segment_iterator iterator = {.source = {.volume = log_source(config->log).volume},
                                        .queue = loader->queue,
                                        .visit = add_records,
                                        .context = loader};

    if (!segment->has_unsummarized && has_expired(config, segment->expiry)) {
        segment_loader_skip(loader, segment);
        return 0;
    }

    begin(loader, segment);
    int rc = segment_iterate(&iterator, segment, NULL);
    for (uint64_t number = 0; number < bit(config->group_bits); number++) {
        if (loader->groups[number].count)
            restore_group(loader, &loader->groups[number]);
    }

    if (segment->has_unsummarized)
        fix_length(loader, &iterator);
    if (segment->has_unsummarized || loader->restored != segment->records)
        segment->has_dead = true;
    segment_record_first_expiry(segment, loader->first_expiry);
    count(&config->object_map->env->counters, COUNT_RECOVERED_OBJECTS, loader->restored);
    return rc;
}
