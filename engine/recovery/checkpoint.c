#include "engine/recovery/checkpoint.h"

#include "base/error.h"
#include "engine/reclaim/reclaim.h"

int snapshots_init(struct snapshots *snapshots, struct space *space)
{
    const struct catalog *catalog = space->catalog;

    snapshots->space = space;
    if (catalog->journal && !granules_init(&snapshots->live, (uint32_t)catalog->segment_bytes))
        return fail_no_memory();
    return 0;
}

void snapshots_destroy(struct snapshots *snapshots)
{
    granules_destroy(&snapshots->live);
}

static bool enter(struct snapshots *snapshots, struct segment *segment, uint64_t since,
                  bool has_dead)
{
    struct journal *journal = snapshots->space->catalog->journal;
    uint8_t body[SEGMENT_BODY_MAX_BYTES];
    uint64_t size = ENTRY_HEADER_BYTES + segment_body_write(segment, body);

    if (has_dead)
        size += liveness_record(&snapshots->live, NULL, segment->slot);
    if (!journal_afford(journal, size)) {
        reclaim_segment(snapshots->space->steward, segment, COUNT_JOURNAL_EVICTED_OBJECTS);
        return false;
    }

    /* The description comes last: it is what says that the history is whole. */
    if (has_dead)
        liveness_record(&snapshots->live, journal, segment->slot);
    segment->journal_since = since;
    journal_describe(journal, ENTRY_SEGMENT, segment);
    return true;
}

bool snapshots_enter(struct snapshots *snapshots, struct segment *segment, uint64_t since)
{
    return enter(snapshots, segment, since, segment->has_dead);
}

struct survey_of_life {
    struct snapshots *snapshots;
    const struct segment *segment;
};

static void mark_live(void *context, const struct listed_record *records, size_t record_count)
{
    struct survey_of_life *survey = context;
    struct catalog *catalog = survey->snapshots->space->catalog;

    for (size_t i = 0; i < record_count; i++)
        index_prefetch(catalog->index, records[i].hash);
    for (size_t i = 0; i < record_count; i++) {
        struct span span = records[i].span;

        if (catalog_holds(catalog, records[i].hash,
                          catalog_segment_place(catalog, survey->segment, span)))
            granules_set(&survey->snapshots->live, span.offset, span.offset + span.size);
    }
}

/* A record that dies meanwhile is either seen dead here, or invalidated after `since`. One that the
 * walk misses counts as dead, which can only cost a hit after a restart. */
static void take(struct snapshots *snapshots, struct segment *segment)
{
    uint64_t since = journal_position(snapshots->space->catalog->journal);
    bool has_dead = segment->has_dead;

    if (has_dead) {
        granules_reset(&snapshots->live, segment->appended, segment->smallest_record);
        (void)log_walk(snapshots->space->log, segment, mark_live,
                       &(struct survey_of_life){snapshots, segment});
    }
    enter(snapshots, segment, since, has_dead);
}

static struct segment *next_outdated(struct snapshots *snapshots)
{
    const struct catalog *catalog = snapshots->space->catalog;
    uint64_t part_start = journal_part_start(catalog->journal);

    if (part_start != snapshots->part_start) {
        snapshots->part_start = part_start;
        snapshots->next_slot = 0;
    }
    for (; snapshots->next_slot < catalog->table->slots; snapshots->next_slot++) {
        struct segment *segment = &catalog->table->segments[snapshots->next_slot];

        if (segment->state != SEGMENT_FREE && segment->journal_since < part_start)
            return segment;
    }
    return NULL;
}

void snapshots_advance(struct snapshots *snapshots)
{
    struct space *space = snapshots->space;
    struct journal *journal = space->catalog->journal;

    pthread_mutex_lock(&space->lock);
    if (journal_pressure(journal) != JOURNAL_AT_EASE) {
        struct segment *segment = next_outdated(snapshots);

        if (segment)
            take(snapshots, segment);
        else
            journal_drop_previous(journal, snapshots->part_start);
    }
    pthread_mutex_unlock(&space->lock);
}
