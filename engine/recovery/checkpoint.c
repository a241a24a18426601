#include "engine/recovery/checkpoint.h"

#include "base/error.h"
#include "engine/reclaim/reclaim_segment.h"

int checkpointer_init(struct checkpointer *checkpointer, struct reclaimer *reclaimer)
{
    const struct object_map *object_map = reclaimer->object_map;

    checkpointer->reclaimer = reclaimer;
    if (object_map->journal &&
        !live_bitmap_init(&checkpointer->live, (uint32_t)object_map->segment_bytes))
        return fail_no_memory();
    return 0;
}

void checkpointer_destroy(struct checkpointer *checkpointer)
{
    live_bitmap_destroy(&checkpointer->live);
}

bool checkpoint_enter(struct reclaimer *reclaimer, struct segment *segment,
                      const struct live_bitmap *live, uint64_t since)
{
    struct journal *journal = reclaimer->object_map->journal;
    uint64_t size = ENTRY_HEADER_BYTES + SEGMENT_BODY_MAX_BYTES -
                    sizeof(uint32_t) * (MAX_CHUNKS - ec_width(segment->ec));

    if (live)
        size += live_bitmap_write(live, NULL, segment->slot);
    if (!journal_reserve(journal, size))
        return false;

    /* The description comes last: it is what says that the history is whole. */
    if (live)
        live_bitmap_write(live, journal, segment->slot);
    log_describe(reclaimer->log, segment, since);
    return true;
}

struct liveness_scan {
    struct checkpointer *checkpointer;
    const struct segment *segment;
};

static void mark_live(void *context, const struct listed_record *records, size_t record_count)
{
    struct liveness_scan *scan = context;
    struct object_map *object_map = scan->checkpointer->reclaimer->object_map;

    for (size_t i = 0; i < record_count; i++)
        index_prefetch(object_map->index, records[i].hash);
    for (size_t i = 0; i < record_count; i++) {
        struct span span = records[i].span;

        if (object_map_holds(object_map, records[i].hash,
                             object_map_segment_location(object_map, scan->segment, span)))
            live_bitmap_set(&scan->checkpointer->live, span.offset, span.offset + span.size);
    }
}

/* A record that dies meanwhile is either seen dead here, or invalidated after `since`. One that the
 * iteration misses counts as dead, which can only cost a hit after a restart. */
static void take(struct checkpointer *checkpointer, struct segment *segment)
{
    uint64_t since = journal_position(checkpointer->reclaimer->object_map->journal);
    bool has_dead = segment->has_dead;

    if (has_dead) {
        struct segment_view view = log_view(checkpointer->reclaimer->log, segment);

        live_bitmap_reset(&checkpointer->live, view.appended, view.smallest_record);
        (void)log_iterate(checkpointer->reclaimer->log, segment, &view, mark_live,
                          &(struct liveness_scan){checkpointer, segment});
    }
    if (!checkpoint_enter(checkpointer->reclaimer, segment, has_dead ? &checkpointer->live : NULL,
                          since))
        reclaim_segment(checkpointer->reclaimer->eviction_host, segment,
                        COUNT_JOURNAL_EVICTED_OBJECTS);
}

static struct segment *next_outdated(struct checkpointer *checkpointer)
{
    const struct object_map *object_map = checkpointer->reclaimer->object_map;
    uint64_t generation_start = journal_generation_start(object_map->journal);

    if (generation_start != checkpointer->generation_start) {
        checkpointer->generation_start = generation_start;
        checkpointer->next_slot = 0;
    }

    for (; checkpointer->next_slot < object_map->table->slots; checkpointer->next_slot++) {
        struct segment *segment = &object_map->table->segments[checkpointer->next_slot];

        /* The lock is needed because another thread may be opening the segment. */
        log_lock_table(checkpointer->reclaimer->log);
        bool is_outdated =
            segment->state != SEGMENT_FREE && segment->journal_since < generation_start;
        log_unlock_table(checkpointer->reclaimer->log);
        if (is_outdated)
            return segment;
    }
    return NULL;
}

bool checkpointer_advance(struct checkpointer *checkpointer)
{
    struct reclaimer *reclaimer = checkpointer->reclaimer;
    struct journal *journal = reclaimer->object_map->journal;

    pthread_mutex_lock(&reclaimer->lock);
    bool is_due = journal_pressure(journal) != JOURNAL_PRESSURE_NONE;
    struct segment *segment = is_due ? next_outdated(checkpointer) : NULL;

    /* The index does not tell yet which records of such a segment are live. */
    if (segment && segment->loading != SEGMENT_LOADED)
        is_due = false;
    else if (segment)
        take(checkpointer, segment);
    else if (is_due)
        journal_drop_previous(journal, checkpointer->generation_start);
    pthread_mutex_unlock(&reclaimer->lock);
    return is_due;
}

void checkpointer_keep_pace(struct checkpointer *checkpointer)
{
    if (!checkpointer_is_behind(checkpointer))
        return;

    if (!checkpointer->reclaimer->is_inline)
        reclaimer_wait(checkpointer->reclaimer);
    while (checkpointer->reclaimer->is_inline && checkpointer_is_behind(checkpointer) &&
           checkpointer_advance(checkpointer))
        continue;
}
