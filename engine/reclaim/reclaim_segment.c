#include "engine/reclaim/reclaim_segment.h"

#include "engine/reclaim/reinsertion.h"

struct reclaim {
    struct eviction_host *host;
    struct segment *segment;
    struct victim *victim; /* NULL unless it is an eviction */
    uint32_t now;

    /* The objects that have ended. */
    uint64_t expired;
    uint64_t unexpired;

    struct reinsertion reinsertion;
};

/* Takes a record out of the index unless it survives, which is asked only if `may_survive`. */
static void process_record(struct reclaim *reclaim, const struct listed_record *record,
                           bool may_survive)
{
    struct object_map *map = reclaim->host->object_map;
    struct survivor *survivor = &reclaim->reinsertion.survivors[reclaim->reinsertion.count];
    uint64_t location = object_map_segment_location(map, reclaim->segment, record->span);
    bool has_expired = is_expired(record->expiry, reclaim->now);
    struct index_entry entry;

    index_lock(map->index, record->hash);
    if (object_map_find_record(map, record->hash, location, &entry)) {
        if (may_survive && !has_expired &&
            eviction_host_reinserts(reclaim->host, reclaim->victim, record, &entry, reclaim->now,
                                    &survivor->object)) {
            survivor->record = *record;
            reclaim->reinsertion.count++;
        } else if (object_map_unlink_locked(map, &entry)) {
            (*(has_expired ? &reclaim->expired : &reclaim->unexpired))++;
        }
    }
    index_unlock(map->index, record->hash);
}

static void reinsert_survivors(struct reclaim *reclaim)
{
    unsigned left = reinsertion_run(&reclaim->reinsertion);

    for (unsigned i = 0; i < left; i++)
        process_record(reclaim, &reclaim->reinsertion.survivors[i].record, false);
}

static void process_records(void *context, const struct listed_record *records, size_t record_count)
{
    struct reclaim *reclaim = context;

    /* Gets would see a reinserted copy of a hidden record. */
    bool may_survive = reclaim->victim && !reclaim->segment->is_hidden;

    for (size_t i = 0; i < record_count; i++) {
        index_prefetch(reclaim->host->object_map->index, records[i].hash);
        if (reclaim->victim)
            admission_prefetch(reclaim->host->admission, records[i].hash);
    }
    for (size_t i = 0; i < record_count; i++) {
        process_record(reclaim, &records[i], may_survive);
        if (reclaim->reinsertion.count == REINSERTION_BATCH)
            reinsert_survivors(reclaim);
    }
}

static void run(struct reclaim *reclaim, enum counter reason)
{
    struct object_map *map = reclaim->host->object_map;
    struct log *log = reclaim->host->log;
    struct segment *segment = reclaim->segment;

    /* The commit comes first, because once an entry is gone, a delete of its key writes no
     * tombstone. */
    log_begin_release(log, segment);
    (void)journal_commit(map->journal);

    reclaim->now = clock_now(&map->env->clock);
    if (segment->live) {
        struct segment_view view = log_view(log, segment);

        (void)log_iterate(log, segment, &view, process_records, reclaim);
        reinsert_survivors(reclaim);
    }

    /* Damage has hidden some of its records. */
    if (segment->live)
        reclaim->unexpired += object_map_unlink_reclaiming(map);

    count(&map->env->counters, COUNT_EXPIRED_OBJECTS, reclaim->expired);
    count(&map->env->counters, reason, reclaim->unexpired);
    count(&map->env->counters, COUNT_CARRIED_OBJECTS, reclaim->reinsertion.objects);
    log_release(log, segment);
}

void reclaim_segment(struct eviction_host *host, struct segment *segment, enum counter reason)
{
    run(&(struct reclaim){.host = host, .segment = segment, .reinsertion.host = host}, reason);
}

uint64_t reclaim_victim(struct eviction_host *host, struct victim *victim, unsigned max_reads,
                        enum counter reason)
{
    struct reclaim reclaim = {
        .host = host,
        .segment = victim->segment,
        .victim = victim,
        .reinsertion = {.host = host, .victim = victim, .max_reads = max_reads},
    };

    run(&reclaim, reason);
    return reclaim.reinsertion.bytes;
}
