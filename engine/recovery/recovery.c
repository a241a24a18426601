#include "engine/recovery/recovery.h"

#include <inttypes.h>

#include "flash/log/journal_replay.h"

#define PROGRESS_INTERVAL_NS NS_PER_SECOND

struct recovery {
    struct snapshots *snapshots;
    struct catalog *catalog;
    struct volume *volume;
    uint32_t now;
    bool time_is_known;
    uint64_t first_order; /* which restore gives to the segments that were open */

    /* Of the segment in hand. */
    struct segment *segment;
    const struct granules *dead;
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
    struct catalog *catalog = recovery->catalog;
    struct index_entry existing;

    if (granules_test(recovery->dead, record->span.offset) ||
        index_find(catalog->index, record->hash, &existing))
        return;

    if (has_expired(recovery, record->expiry)) {
        recovery->expired++;
    } else if (catalog_is_full(catalog)) {
        recovery->unindexed++;
    } else {
        catalog_adopt(catalog, record->hash, recovery->segment, record->span);
        granules_set(&recovery->snapshots->live, record->span.offset,
                     record->span.offset + record->span.size);
    }
}

static void recover_records(void *context, const struct listed_record *records, size_t record_count)
{
    struct recovery *recovery = context;

    for (size_t i = 0; i < record_count; i++)
        index_prefetch(recovery->catalog->index, records[i].hash);
    for (size_t i = 0; i < record_count; i++)
        recover_record(recovery, &records[i]);
    recovery->listed += (uint32_t)record_count;
}

/* From now on the segment ends with the last record found, whatever a later scan might turn up. */
static void fix_tail(struct recovery *recovery, const struct walk *walk)
{
    struct segment *segment = recovery->segment;
    struct granules *live = &recovery->snapshots->live;

    segment->appended = MAX(walk->scanned_end, segment->summary.offset + segment->summary.size);
    segment->written = align_up32(segment->appended, PAGE_BYTES);
    segment->expiry = MAX(segment->expiry, walk->scanned_expiry);
    segment->has_pieces |= walk->scanned_pieces;
    segment->records = recovery->listed;
    live->count = segment->appended >> live->shift;
}

static int index_segment(struct recovery *recovery)
{
    struct segment *segment = recovery->segment;
    struct walk walk = {.source = {.volume = recovery->volume},
                        .queue = log_queue(recovery->snapshots->space->log),
                        .visit = recover_records,
                        .context = recovery};

    recovery->listed = 0;
    granules_reset(&recovery->snapshots->live, segment->appended, segment->smallest_record);
    int rc = walk_segment(&walk, segment, NULL);
    if (segment->has_tail)
        fix_tail(recovery, &walk);
    if (segment->has_tail || segment->live != segment->records)
        segment->has_dead = true;
    return rc;
}

static int recover_segment(struct recovery *recovery)
{
    struct space *space = recovery->snapshots->space;
    struct segment *segment = recovery->segment;
    uint64_t since = journal_position(recovery->catalog->journal);

    if (!segment->has_tail && has_expired(recovery, segment->expiry)) {
        count(&recovery->catalog->services->counters, COUNT_EXPIRED_SEGMENTS, 1);
        log_release(space->log, segment);
        return 0;
    }

    int rc = index_segment(recovery);
    if (rc < 0)
        return rc;

    if (!segment->live && !segment->has_pieces)
        log_release(space->log, segment);
    else if (snapshots_enter(recovery->snapshots, segment, since) &&
             segment->seal_order == recovery->first_order)
        log_resume(space->log, segment);
    return 0;
}

static void report_progress(struct recovery *recovery)
{
    recovery->segments_done++;
    if (monotonic_ns() < recovery->next_report_ns)
        return;

    recovery->next_report_ns = monotonic_ns() + PROGRESS_INTERVAL_NS;
    notice(&recovery->catalog->services->notices, NOTICE_INFO,
           "recovering: %" PRIu32 " of %" PRIu32 " segments, %" PRIu64 " objects",
           recovery->segments_done, recovery->segment_count, index_count(recovery->catalog->index));
}

static void report_outcome(const struct recovery *recovery, const struct restore_findings *findings)
{
    struct services *services = recovery->catalog->services;
    const char *path = recovery->volume->paths[0];

    count(&services->counters, COUNT_RECOVERED_OBJECTS, index_count(recovery->catalog->index));
    count(&services->counters, COUNT_EXPIRED_OBJECTS, recovery->expired);
    count(&services->counters, COUNT_INDEX_EVICTED_OBJECTS, recovery->unindexed);
    count(&services->counters, COUNT_DAMAGED_JOURNAL_SECTORS, findings->damaged_sectors);

    if (findings->damaged_sectors)
        notice(
            &services->notices, NOTICE_WARNING,
            "%s: the journal is damaged, so the objects that it may have invalidated are dropped",
            path);
    if (recovery->unindexed)
        notice(&services->notices, NOTICE_WARNING,
               "%s: the oldest %" PRIu64 " objects do not fit the index: raise the option objects",
               path, recovery->unindexed);
    if (!recovery->time_is_known)
        notice(&services->notices, NOTICE_WARNING,
               "%s: there is no telling how long the cache was closed, so objects with a TTL are "
               "dropped",
               path);
}

static int recover_contents(struct snapshots *snapshots, struct volume *volume,
                            size_t scratch_bytes)
{
    struct catalog *catalog = snapshots->space->catalog;
    struct recovery recovery = {.snapshots = snapshots,
                                .catalog = catalog,
                                .volume = volume,
                                .next_report_ns = monotonic_ns() + PROGRESS_INTERVAL_NS};
    struct restore_findings findings;
    struct restore *restore = NULL;

    int rc = restore_new(volume, log_queue(snapshots->space->log), catalog->table, scratch_bytes,
                         &findings, &restore);
    if (rc < 0)
        return rc;

    recovery.time_is_known = clock_resume(&catalog->services->clock, &findings.stamp,
                                          volume->legacy.same_boot, volume->legacy.clean);
    recovery.now = clock_now(&catalog->services->clock);
    recovery.first_order = catalog->table->last_sequence;
    recovery.segment_count = catalog->table->slots - catalog->table->free_slots.count;

    while (rc == 0 && (rc = restore_next(restore, &recovery.segment, &recovery.dead)) == 1) {
        rc = recover_segment(&recovery);
        report_progress(&recovery);
    }
    restore_free(restore);

    if (rc == 0)
        report_outcome(&recovery, &findings);
    return rc;
}

int recover(struct snapshots *snapshots, struct volume *volume, size_t scratch_bytes)
{
    struct catalog *catalog = snapshots->space->catalog;

    int rc = volume && volume->legacy.warm && volume_usable(volume)
                 ? recover_contents(snapshots, volume, scratch_bytes)
                 : table_start(catalog->table);
    return rc < 0 || !volume ? rc : journal_activate(catalog->journal);
}
