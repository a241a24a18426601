#include "engine/reclaim/reclaim.h"

#include <errno.h>

struct reclaim {
    struct eviction_host *eviction_host;
    struct segment *segment;
    struct victim *victim; /* NULL unless it is an eviction */
    uint32_t now;
    struct readahead readahead;

    uint64_t expired;
    uint64_t unexpired;
    uint64_t reinserted;
    uint32_t soonest_expiry;
};

/* The append happens under the index lock. Were the key deleted between a check and the append, the
 * copy would reach flash with nobody obliged to invalidate it. */
static bool append_copy(struct reclaim *reclaim, const struct record *record, uint64_t old_location,
                        struct policy_object *object)
{
    struct eviction_host *eviction_host = reclaim->eviction_host;
    struct object_map *object_map = eviction_host->object_map;
    struct index_entry holder;

    if (record->kind != RECORD_VALUE || record->hash != object->hash ||
        log_prepare(eviction_host->log, reclaim->victim->stream, record_size(record), 0) < 0)
        return false;

    index_lock(object_map->index, record->hash);
    bool is_live = object_map_find_record(object_map, record->hash, old_location, &holder);
    if (is_live) {
        struct appended copy = log_reinsert(eviction_host->log, reclaim->victim->stream, record);

        object->slot = copy.segment->slot;
        index_set_meta(object_map->index, &holder,
                       policy_written(eviction_host->policy, object, true));
        object_map_move_locked(object_map, &holder,
                               object_map_segment_location(object_map, copy.segment, copy.span),
                               object->hits);
        reclaim->soonest_expiry = MIN(reclaim->soonest_expiry, copy.segment->expiry);
    }
    index_unlock(object_map->index, record->hash);
    return is_live;
}

/* Returns false if the object has died meanwhile, cannot be read or finds no room. */
static bool reinsert(struct reclaim *reclaim, struct span span, struct policy_object *object)
{
    struct object_map *object_map = reclaim->eviction_host->object_map;
    uint64_t location = object_map_segment_location(object_map, reclaim->segment, span);
    struct record record;
    struct stripe_read stripe_read;

    if (object_map->segment_memory) {
        record =
            record_parse(object_map_segment_memory(object_map, reclaim->segment) + span.offset);
        record.hash = object->hash;
        return append_copy(reclaim, &record, location, object);
    }

    int rc = readahead_record(&reclaim->readahead, span, &record);
    if (rc != -EBADMSG)
        return rc == 0 && append_copy(reclaim, &record, location, object);

    /* Parity may mend it. */
    readahead_close(&reclaim->readahead);
    if (log_read(reclaim->eviction_host->log, reclaim->segment, span, &stripe_read) < 0)
        return false;

    bool is_reinserted = append_copy(reclaim, &stripe_read.record, location, object);
    shared_buffer_release(stripe_read.shared);
    return is_reinserted;
}

static void process_record(struct reclaim *reclaim, const struct listed_record *record)
{
    struct eviction_host *eviction_host = reclaim->eviction_host;
    struct object_map *object_map = eviction_host->object_map;
    struct live_object live_object;

    if (reclaim->victim &&
        eviction_host_describe(eviction_host, reclaim->segment, record, reclaim->now,
                               &live_object) &&
        eviction_host_reinserts(eviction_host, reclaim->victim, &live_object) &&
        reinsert(reclaim, record->span, &live_object.object))
        reclaim->reinserted++;
    else if (object_map_unlink(
                 object_map, record->hash,
                 object_map_segment_location(object_map, reclaim->segment, record->span)))
        (*(is_expired(record->expiry, reclaim->now) ? &reclaim->expired : &reclaim->unexpired))++;
}

static void process_records(void *context, const struct listed_record *records, size_t record_count)
{
    struct reclaim *reclaim = context;

    for (size_t i = 0; i < record_count; i++) {
        index_prefetch(reclaim->eviction_host->object_map->index, records[i].hash);
        if (reclaim->victim)
            admission_prefetch(reclaim->eviction_host->admission, records[i].hash);
    }
    for (size_t i = 0; i < record_count; i++)
        process_record(reclaim, &records[i]);
}

/* Once an entry is gone, a delete of its key finds nothing to journal. */
void reclaim_begin(struct object_map *object_map, struct segment *segment)
{
    segment->reclaiming = true;
    journal_free_segment(object_map->journal, segment->slot);
    (void)journal_commit(object_map->journal);
}

static uint32_t run(struct eviction_host *eviction_host, struct segment *segment,
                    struct victim *victim, enum counter reason)
{
    struct object_map *object_map = eviction_host->object_map;
    struct counters *counters = &object_map->env->counters;
    struct reclaim reclaim = {.eviction_host = eviction_host,
                              .segment = segment,
                              .victim = victim,
                              .now = clock_now(&object_map->env->clock),
                              .readahead = log_readahead(eviction_host->log, segment),
                              .soonest_expiry = NEVER_EXPIRES};

    reclaim_begin(object_map, segment);
    if (segment->live)
        (void)log_iterate(eviction_host->log, segment, process_records, &reclaim);
    readahead_close(&reclaim.readahead);

    /* Damage has hidden some of its records. */
    if (segment->live)
        reclaim.unexpired += object_map_unlink_reclaiming(object_map);

    count(counters, COUNT_EXPIRED_OBJECTS, reclaim.expired);
    count(counters, reason, reclaim.unexpired);
    count(counters, COUNT_CARRIED_OBJECTS, reclaim.reinserted);
    log_release(eviction_host->log, segment);
    return reclaim.soonest_expiry;
}

void reclaim_segment(struct eviction_host *eviction_host, struct segment *segment,
                     enum counter reason)
{
    run(eviction_host, segment, NULL, reason);
}

uint32_t reclaim_victim(struct eviction_host *eviction_host, struct victim *victim,
                        enum counter reason)
{
    return run(eviction_host, victim->segment, victim, reason);
}
