#include "engine/reclaim/fragment_refs.h"

#include "flash/log/manifest.h"

void fragment_refs_restore(struct segment_table *table)
{
    for (uint32_t slot = 0; slot < table->slots; slot++)
        table->segments[slot].fragment_refs = table->segments[slot].has_fragments;
}

static void release_runs(struct segment_table *table, const struct record *record)
{
    struct manifest manifest;

    if (record->kind != RECORD_MANIFEST ||
        !manifest_parse(record->value, record->value_size, &manifest))
        return;

    for (uint32_t number = 0; number < manifest.run_count; number++) {
        struct fragment_run run = manifest_run(&manifest, number);

        if (manifest_segment(&manifest, run, table) &&
            --table->segments[run.slot].fragment_refs == 0)
            segment_table_schedule_check(table, &table->segments[run.slot], 0);
    }
}

static void release_manifest(struct object_map *map, struct log *log, struct record_ref manifest)
{
    struct segment_span segment_span = object_map_locate(map, manifest.location);
    struct stripe_read stripe_read;

    if (segment_span.segment->sequence != manifest.sequence)
        return;

    if (map->table->arena) {
        struct record record = record_parse(object_map_segment_memory(map, segment_span.segment) +
                                            segment_span.span.offset);
        release_runs(map->table, &record);
    } else if (log_read(log, segment_span.segment, segment_span.span, &stripe_read) == 0) {
        release_runs(map->table, &stripe_read.record);
        shared_buffer_release(stripe_read.shared);
    }
}

void fragment_refs_release_dead(struct object_map *map, struct log *log)
{
    struct record_ref manifest;

    while (object_map_take_dead_manifest(map, &manifest))
        release_manifest(map, log, manifest);
}
