#include "engine/recovery/recovery.h"

#include <inttypes.h>

#include "flash/log/journal_replay.h"

#define PROGRESS_INTERVAL_NS NS_PER_SECOND

struct recovery {
    struct checkpointer *checkpointer;
    struct object_map *object_map;
    struct volume *volume;
    uint32_t now;
    bool time_is_known;
    uint64_t first_order; /* which restore gives to the segments that were open */

    /* Of the segment in hand. */
    struct segment *segment;
    const struct live_bitmap *dead;
    uint32_t listed;

    uint64_t expired;
    uint64_t unindexed;
    uint32_t segments_done;
    uint32_t segment_count;
    uint64_t next_report_ns;
};

static bool has_expired(const struct recovery *recovery, uint32_t expiry)
{
    return expiry && expiry != NEVER_EXPIRES &&
           (!recovery->time_is_known || expiry <= recovery->now);
}

/* Segments come newest first. Two live records of one key can only stem from a set that was never
 * acknowledged, or one after the last sync, and then either may stand. */
static void recover_record(struct recovery *recovery, const struct listed_record *record)
{
    struct object_map *object_map = recovery->object_map;
    struct index_entry existing;

    (void)index_growth_step(&object_map->growth);
    if (live_bitmap_test(recovery->dead, record->span.offset) ||
        index_find(object_map->index, record->hash, &existing))
        return;

    if (has_expired(recovery, record->expiry)) {
        recovery->expired++;
    } else if (object_map_is_full(object_map)) {
        recovery->unindexed++;
    } else {
        segment_record_first_expiry(recovery->segment, record->expiry);
        object_map_restore(object_map, record->hash, recovery->segment, record->span);
        live_bitmap_set(&recovery->checkpointer->live, record->span.offset,
                        record->span.offset + record->span.size);
    }
}

static void recover_records(void *context, const struct listed_record *records, size_t record_count)
{
    struct recovery *recovery = context;

    for (size_t i = 0; i < record_count; i++)
        index_prefetch(recovery->object_map->index, records[i].hash);
    for (size_t i = 0; i < record_count; i++)
        recover_record(recovery, &records[i]);
    recovery->listed += (uint32_t)record_count;
}

/* From now on the segment ends with the last record found, whatever a later scan might turn up. */
static void fix_unsummarized(struct recovery *recovery, const struct segment_iterator *iterator)
{
    struct segment *segment = recovery->segment;
    struct live_bitmap *live = &recovery->checkpointer->live;

    segment->appended = MAX(iterator->scanned_end, segment->summary.offset + segment->summary.size);
    segment->written = align_up32(segment->appended, PAGE_BYTES);
    segment->expiry = MAX(segment->expiry, iterator->scanned_expiry);
    segment->has_fragments |= iterator->scanned_fragments;
    segment->records = recovery->listed;
    live->count = segment->appended >> live->shift;
}

static int index_segment(struct recovery *recovery)
{
    struct segment *segment = recovery->segment;
    struct segment_iterator iterator = {.source = {.volume = recovery->volume},
                                        .queue = log_queue(recovery->checkpointer->allocator->log),
                                        .visit = recover_records,
                                        .context = recovery};

    recovery->listed = 0;
    live_bitmap_reset(&recovery->checkpointer->live, segment->appended, segment->smallest_record);
    int rc = segment_iterate(&iterator, segment, NULL);
    if (segment->has_unsummarized)
        fix_unsummarized(recovery, &iterator);
    if (segment->has_unsummarized || segment->live != segment->records)
        segment->has_dead = true;
    return rc;
}

static int recover_segment(struct recovery *recovery)
{
    struct allocator *allocator = recovery->checkpointer->allocator;
    struct segment *segment = recovery->segment;
    uint64_t since = journal_position(recovery->object_map->journal);

    if (!segment->has_unsummarized && has_expired(recovery, segment->expiry)) {
        count(&recovery->object_map->env->counters, COUNT_EXPIRED_SEGMENTS, 1);
        log_release(allocator->log, segment);
        return 0;
    }

    int rc = index_segment(recovery);
    if (rc < 0)
        return rc;

    if (!segment->live && !segment->has_fragments)
        log_release(allocator->log, segment);
    else if (checkpointer_write(recovery->checkpointer, segment, since) &&
             segment->seal_order == recovery->first_order)
        log_resume(allocator->log, segment);
    return 0;
}

static void report_progress(struct recovery *recovery)
{
    recovery->segments_done++;
    if (monotonic_ns() < recovery->next_report_ns)
        return;

    recovery->next_report_ns = monotonic_ns() + PROGRESS_INTERVAL_NS;
    logger_write(&recovery->object_map->env->logger, LOGGER_INFO,
                 "recovering: %" PRIu32 " of %" PRIu32 " segments, %" PRIu64 " objects",
                 recovery->segments_done, recovery->segment_count,
                 index_count(recovery->object_map->index));
}

static void report_outcome(const struct recovery *recovery, const struct replay_findings *findings)
{
    struct env *env = recovery->object_map->env;
    const char *path = recovery->volume->paths[0];

    count(&env->counters, COUNT_RECOVERED_OBJECTS, index_count(recovery->object_map->index));
    count(&env->counters, COUNT_EXPIRED_OBJECTS, recovery->expired);
    count(&env->counters, COUNT_INDEX_EVICTED_OBJECTS, recovery->unindexed);
    count(&env->counters, COUNT_DAMAGED_JOURNAL_SECTORS, findings->damaged_sectors);

    if (findings->damaged_sectors)
        logger_write(
            &env->logger, LOGGER_WARNING,
            "%s: the journal is damaged, so the objects that it may have invalidated are dropped",
            path);
    if (recovery->unindexed)
        logger_write(&env->logger, LOGGER_WARNING,
                     "%s: the oldest %" PRIu64
                     " objects do not fit the index: raise the option objects",
                     path, recovery->unindexed);
    if (!recovery->time_is_known)
        logger_write(
            &env->logger, LOGGER_WARNING,
            "%s: there is no telling how long the cache was closed, so objects with a TTL are "
            "dropped",
            path);
}

static int recover_contents(struct checkpointer *checkpointer, struct volume *volume,
                            size_t scratch_bytes)
{
    struct object_map *object_map = checkpointer->allocator->object_map;
    struct recovery recovery = {.checkpointer = checkpointer,
                                .object_map = object_map,
                                .volume = volume,
                                .next_report_ns = monotonic_ns() + PROGRESS_INTERVAL_NS};
    struct replay_findings findings;
    struct journal_replay *replay = NULL;

    int rc = journal_replay_new(volume, log_queue(checkpointer->allocator->log), object_map->table,
                                scratch_bytes, &findings, &replay);
    if (rc < 0)
        return rc;

    recovery.time_is_known =
        clock_resume(&object_map->env->clock, &findings.stamp, volume->previous_run.same_boot,
                     volume->previous_run.clean);
    recovery.now = clock_now(&object_map->env->clock);
    recovery.first_order = object_map->table->last_sequence;
    recovery.segment_count = object_map->table->slots - object_map->table->free_slots.count;

    while (rc == 0 && (rc = journal_replay_next(replay, &recovery.segment, &recovery.dead)) == 1) {
        rc = recover_segment(&recovery);
        report_progress(&recovery);
    }
    journal_replay_free(replay);

    if (rc == 0)
        report_outcome(&recovery, &findings);
    return rc;
}

int recover(struct checkpointer *checkpointer, struct volume *volume, size_t scratch_bytes)
{
    struct object_map *object_map = checkpointer->allocator->object_map;

    int rc = volume && volume->previous_run.warm && volume_usable(volume)
                 ? recover_contents(checkpointer, volume, scratch_bytes)
                 : segment_table_start(object_map->table);
    return rc < 0 || !volume ? rc : journal_activate(object_map->journal);
}
