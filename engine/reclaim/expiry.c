#include "engine/reclaim/expiry.h"

/* Each call looks at the expiry times of so many segments, and reads so many of the log's. */
enum { MAX_CHECKED = 4096, MAX_SEARCHED_IN_LOG = 8 };

struct sweep {
    struct object_map *map;
    struct segment *segment; /* of the log */
    uint32_t now;
    uint32_t next_expiry; /* of the objects that remain; 0 if none expires */
    uint64_t removed;
};

/* Reports whether an object has expired, and otherwise remembers when it will. */
static bool has_expired(struct sweep *sweep, uint32_t expiry)
{
    if (expiry > sweep->now && (!sweep->next_expiry || expiry < sweep->next_expiry))
        sweep->next_expiry = expiry;
    return is_expired(expiry, sweep->now);
}

static void sweep_dram_segment(struct sweep *sweep, struct dram_claim *claim)
{
    struct object_map *map = sweep->map;
    struct index_entry found;

    claim->segment->first_expiry = UINT32_MAX;
    sweep->next_expiry = 0;

    /* An entry that is being appended may have lowered the time before it was reset. */
    claim->end = claim->segment->published;
    for (const struct dram_entry *entry = NULL; (entry = dram_next(claim));) {
        if (!has_expired(sweep, record_parse(entry->record).expiry))
            continue;

        index_lock(map->index, entry->hash);
        if (index_find(map->index, entry->hash, &found) &&
            found.location == object_map_dram_location(map, entry)) {
            object_map_drop_locked(map, &found, COUNT_EXPIRED_OBJECTS);
            sweep->removed++;
        }
        index_unlock(map->index, entry->hash);
    }
    dram_record_expiry(claim->segment, sweep->next_expiry);
}

uint64_t expiry_sweep_dram(struct object_map *map, struct expiry_cursor *cursor,
                           unsigned max_segments)
{
    struct dram_tier *dram = map->dram;
    struct sweep sweep = {.map = map, .now = clock_now(&map->env->clock)};
    uint32_t blocks = dram->arena->block_count;
    unsigned searched = 0;

    for (uint32_t i = 0; i < MIN(blocks, MAX_CHECKED) && searched < max_segments; i++) {
        uint32_t block = cursor->dram_block = (cursor->dram_block + 1) % blocks;
        struct dram_claim claim;

        /* Whoever has claimed a segment may be waiting for reclaim, so it is not waited for. */
        if (is_expired(dram->segments[block].first_expiry, sweep.now) &&
            dram_claim_block(dram, block, false, &claim)) {
            sweep_dram_segment(&sweep, &claim);
            dram_release(dram, &claim);
            searched++;
        }
    }
    return sweep.removed;
}

static void sweep_records(void *context, const struct listed_record *records, size_t record_count)
{
    struct sweep *sweep = context;
    struct object_map *map = sweep->map;
    struct index_entry found;

    for (size_t i = 0; i < record_count; i++) {
        if (!has_expired(sweep, records[i].expiry))
            continue;

        index_lock(map->index, records[i].hash);
        if (object_map_find_record(
                map, records[i].hash,
                object_map_segment_location(map, sweep->segment, records[i].span), &found)) {
            object_map_drop_locked(map, &found, COUNT_EXPIRED_OBJECTS);
            sweep->removed++;
        }
        index_unlock(map->index, records[i].hash);
    }
}

uint64_t expiry_sweep_log(struct object_map *map, struct log *log, struct expiry_cursor *cursor)
{
    struct segment_table *table = map->table;
    struct sweep sweep = {.map = map, .now = clock_now(&map->env->clock)};
    unsigned searched = 0;

    for (uint32_t i = 0; i < MIN(table->slots, MAX_CHECKED) && searched < MAX_SEARCHED_IN_LOG;
         i++) {
        cursor->slot = (cursor->slot + 1) % table->slots;
        sweep.segment = &table->segments[cursor->slot];
        if (sweep.segment->state == SEGMENT_FREE || !sweep.segment->live ||
            !is_expired(sweep.segment->first_expiry, sweep.now))
            continue;

        /* The time is reset first, so that records which are appended meanwhile lower it again. */
        sweep.segment->first_expiry = sweep.next_expiry = 0;
        struct segment_view view = log_view(log, sweep.segment);
        (void)log_iterate(log, sweep.segment, &view, sweep_records, &sweep);
        segment_record_first_expiry(sweep.segment, sweep.next_expiry);
        searched++;
    }
    return sweep.removed;
}
