#include "engine/reclaim/reclaim.h"

#include <errno.h>

struct reclaim {
    struct steward *steward;
    struct segment *segment;
    struct victim *victim; /* NULL unless it is an eviction */
    uint32_t now;
    struct window window;

    uint64_t expired;
    uint64_t unexpired;
    uint64_t carried;
    uint32_t soonest_expiry;
};

/* The append happens under the index lock. Were the key deleted between a check and the append, the
 * copy would reach flash with nobody obliged to invalidate it. */
static bool append_copy(struct reclaim *reclaim, const struct record *record, uint64_t old_place,
                        struct policy_object *object)
{
    struct steward *steward = reclaim->steward;
    struct catalog *catalog = steward->catalog;
    struct index_entry holder;

    if (record->kind != RECORD_VALUE || record->hash != object->hash ||
        log_prepare(steward->log, reclaim->victim->stream, record_size(record), 0) < 0)
        return false;

    index_lock(catalog->index, record->hash);
    bool is_live = catalog_find_holder(catalog, record->hash, old_place, &holder);
    if (is_live) {
        struct appended copy = log_carry(steward->log, reclaim->victim->stream, record);

        object->slot = copy.segment->slot;
        index_set_note(catalog->index, &holder, policy_written(steward->policy, object, true));
        catalog_move_locked(catalog, &holder,
                            catalog_segment_place(catalog, copy.segment, copy.span), object->hits);
        reclaim->soonest_expiry = MIN(reclaim->soonest_expiry, copy.segment->expiry);
    }
    index_unlock(catalog->index, record->hash);
    return is_live;
}

/* Returns false if the object has died meanwhile, cannot be read or finds no room. */
static bool carry(struct reclaim *reclaim, struct span span, struct policy_object *object)
{
    struct catalog *catalog = reclaim->steward->catalog;
    uint64_t place = catalog_segment_place(catalog, reclaim->segment, span);
    struct record record;
    struct fetch fetch;

    if (catalog->segment_memory) {
        record = record_parse(catalog_segment_memory(catalog, reclaim->segment) + span.offset);
        record.hash = object->hash;
        return append_copy(reclaim, &record, place, object);
    }

    int rc = window_read_record(&reclaim->window, span, &record);
    if (rc != -EBADMSG)
        return rc == 0 && append_copy(reclaim, &record, place, object);

    /* Parity may mend it. */
    window_close(&reclaim->window);
    if (log_read(reclaim->steward->log, reclaim->segment, span, &fetch) < 0)
        return false;

    bool is_carried = append_copy(reclaim, &fetch.record, place, object);
    block_release(fetch.block);
    return is_carried;
}

static void settle_record(struct reclaim *reclaim, const struct listed_record *record)
{
    struct steward *steward = reclaim->steward;
    struct catalog *catalog = steward->catalog;
    struct resident resident;

    if (reclaim->victim &&
        steward_describe(steward, reclaim->segment, record, reclaim->now, &resident) &&
        steward_carries(steward, reclaim->victim, &resident) &&
        carry(reclaim, record->span, &resident.object))
        reclaim->carried++;
    else if (catalog_forget(catalog, record->hash,
                            catalog_segment_place(catalog, reclaim->segment, record->span)))
        (*(is_expired(record->expiry, reclaim->now) ? &reclaim->expired : &reclaim->unexpired))++;
}

static void settle_records(void *context, const struct listed_record *records, size_t record_count)
{
    struct reclaim *reclaim = context;

    for (size_t i = 0; i < record_count; i++) {
        index_prefetch(reclaim->steward->catalog->index, records[i].hash);
        if (reclaim->victim)
            admission_prefetch(reclaim->steward->admission, records[i].hash);
    }
    for (size_t i = 0; i < record_count; i++)
        settle_record(reclaim, &records[i]);
}

/* Once an entry is gone, a delete of its key finds nothing to journal. */
void reclaim_retire(struct catalog *catalog, struct segment *segment)
{
    segment->doomed = true;
    journal_retire(catalog->journal, segment->slot);
    (void)journal_commit(catalog->journal);
}

static uint32_t run(struct steward *steward, struct segment *segment, struct victim *victim,
                    enum counter reason)
{
    struct catalog *catalog = steward->catalog;
    struct counters *counters = &catalog->services->counters;
    struct reclaim reclaim = {.steward = steward,
                              .segment = segment,
                              .victim = victim,
                              .now = clock_now(&catalog->services->clock),
                              .window = log_window(steward->log, segment),
                              .soonest_expiry = NEVER_EXPIRES};

    reclaim_retire(catalog, segment);
    if (segment->live)
        (void)log_walk(steward->log, segment, settle_records, &reclaim);
    window_close(&reclaim.window);

    /* Damage has hidden some of its records. */
    if (segment->live)
        reclaim.unexpired += catalog_forget_doomed(catalog);

    count(counters, COUNT_EXPIRED_OBJECTS, reclaim.expired);
    count(counters, reason, reclaim.unexpired);
    count(counters, COUNT_CARRIED_OBJECTS, reclaim.carried);
    log_release(steward->log, segment);
    return reclaim.soonest_expiry;
}

void reclaim_segment(struct steward *steward, struct segment *segment, enum counter reason)
{
    run(steward, segment, NULL, reason);
}

uint32_t reclaim_victim(struct steward *steward, struct victim *victim, enum counter reason)
{
    return run(steward, victim->segment, victim, reason);
}
