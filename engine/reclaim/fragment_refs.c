#include "engine/reclaim/fragment_refs.h"

#include "flash/log/manifest.h"

void pieces_claim_recovered(struct table *table)
{
    for (uint32_t slot = 0; slot < table->slots; slot++)
        table->segments[slot].claims = table->segments[slot].has_pieces;
}

static void release_runs(struct table *table, const struct record *record)
{
    struct head head;

    if (record->kind != RECORD_HEAD || !head_parse(record->value, record->value_size, &head))
        return;

    for (uint32_t number = 0; number < head.run_count; number++) {
        struct run run = head_run(&head, number);

        if (head_segment(&head, run, table))
            table->segments[run.slot].claims--;
    }
}

static void release_head(struct catalog *catalog, struct log *log, struct sighting head)
{
    struct location location = catalog_locate(catalog, head.place);
    struct fetch fetch;

    if (location.segment->sequence != head.sequence)
        return;

    if (catalog->segment_memory) {
        struct record record =
            record_parse(catalog_segment_memory(catalog, location.segment) + location.span.offset);
        release_runs(catalog->table, &record);
    } else if (log_read(log, location.segment, location.span, &fetch) == 0) {
        release_runs(catalog->table, &fetch.record);
        block_release(fetch.block);
    }
}

void pieces_release_dead(struct catalog *catalog, struct log *log)
{
    struct sighting head;

    while (catalog_take_dead_head(catalog, &head)) {
        release_head(catalog, log, head);
        catalog->has_empty_segment = true;
    }
}
