#include "engine/space.h"

#include <errno.h>
#include <inttypes.h>

#include "engine/pieces.h"

void space_init(struct space *space, struct catalog *catalog, struct log *log, unsigned ttl_buckets)
{
    space->catalog = catalog;
    space->log = log;
    space->sorter.buckets = ttl_buckets;
    space->usable_members = UINT64_MAX;
    mutex_init_spinning(&space->lock);
}

static struct counters *counters_of(const struct space *space)
{
    return &space->catalog->services->counters;
}

struct forgetting {
    struct catalog *catalog;
    const struct segment *segment;
    uint32_t now;
    uint64_t expired;
    uint64_t unexpired;
};

static void forget_records(void *context, const struct listed_record *records, size_t record_count)
{
    struct forgetting *forgetting = context;
    struct catalog *catalog = forgetting->catalog;

    for (size_t i = 0; i < record_count; i++)
        index_prefetch(catalog->index, records[i].hash);
    for (size_t i = 0; i < record_count; i++) {
        if (catalog_forget(catalog, records[i].hash,
                           catalog_segment_place(catalog, forgetting->segment, records[i].span)))
            (*(is_expired(records[i].expiry, forgetting->now) ? &forgetting->expired
                                                              : &forgetting->unexpired))++;
    }
}

/* It is retired first. Once an entry is gone, a delete of its key finds nothing to journal. */
static void retire(struct space *space, struct segment *segment)
{
    segment->doomed = true;
    journal_retire(space->catalog->journal, segment->slot);
    (void)journal_commit(space->catalog->journal);
}

void space_reclaim(struct space *space, struct segment *segment, enum counter reason)
{
    struct catalog *catalog = space->catalog;
    struct forgetting forgetting = {catalog, segment, clock_now(&catalog->services->clock), 0, 0};

    retire(space, segment);
    if (segment->live)
        (void)log_walk(space->log, segment, forget_records, &forgetting);

    /* Damage has hidden some of its records. */
    if (segment->live)
        forgetting.unexpired += catalog_forget_doomed(catalog);

    count(counters_of(space), COUNT_EXPIRED_OBJECTS, forgetting.expired);
    count(counters_of(space), reason, forgetting.unexpired);
    log_release(space->log, segment);
}

static void note_expiry(struct space *space, uint32_t expiry)
{
    space->next_expiry = MIN(space->next_expiry, expiry);
}

/* A little room does not count, or every expired segment would let a segment's worth past admission
 * just when space is short. */
static void reconsider_fullness(struct space *space)
{
    const struct catalog *catalog = space->catalog;

    if (space_is_full(space) && table_room(catalog->table) > catalog->table->slots / 16 &&
        index_count(catalog->index) < catalog->max_objects / 8 * 7)
        atomic_store_explicit(&space->full, false, memory_order_relaxed);
}

static void collect_segment(struct space *space, struct segment *segment, uint32_t now)
{
    if (is_expired(segment->expiry, now)) {
        space_reclaim(space, segment, COUNT_EXPIRED_OBJECTS);
        count(counters_of(space), COUNT_EXPIRED_SEGMENTS, 1);
    } else if (!segment->live && !pieces_are_wanted(segment) && segment->state != SEGMENT_OPEN &&
               !space->catalog->dead_head_count) {
        /* Not while a dead head, which may lie in it, has yet to be read. */
        space_reclaim(space, segment, COUNT_EVICTED_OBJECTS);
        count(counters_of(space), COUNT_EMPTIED_SEGMENTS, 1);
    } else if (segment->expiry) {
        note_expiry(space, segment->expiry);
    }
}

void space_collect(struct space *space, uint32_t now)
{
    struct catalog *catalog = space->catalog;

    if (now >= space->next_expiry || catalog->has_empty_segment) {
        catalog->has_empty_segment = false;
        space->next_expiry = NEVER_EXPIRES;
        for (uint32_t slot = 0; slot < catalog->table->slots; slot++) {
            if (catalog->table->segments[slot].state != SEGMENT_FREE)
                collect_segment(space, &catalog->table->segments[slot], now);
        }
    }
    reconsider_fullness(space);
}

void space_collect_all(struct space *space)
{
    pieces_release_dead(space->catalog, space->log);
    space_collect(space, clock_now(&space->catalog->services->clock));
}

void space_help(struct space *space)
{
    if (space->catalog->dead_head_count < MAX_DEAD_HEADS / 2)
        return;

    pthread_mutex_lock(&space->lock);
    space_collect_all(space);
    pthread_mutex_unlock(&space->lock);
}

bool space_evict(struct space *space, enum counter reason)
{
    struct segment *oldest = log_oldest(space->log);
    uint32_t now = clock_now(&space->catalog->services->clock);

    atomic_store_explicit(&space->full, true, memory_order_relaxed);
    if (!oldest)
        return false;

    if (oldest->state != SEGMENT_OPEN)
        sorter_note_eviction(&space->sorter, now - MIN(oldest->seal_time, now), now);
    space_reclaim(space, oldest, reason);
    count(counters_of(space), COUNT_EVICTED_SEGMENTS, 1);
    return true;
}

bool space_relieve_index(struct space *space)
{
    const struct catalog *catalog = space->catalog;

    if (!space->warned_of_index && table_room(catalog->table) > catalog->table->slots / 16) {
        space->warned_of_index = true;
        notice(&catalog->services->notices, NOTICE_WARNING,
               "the index is full at %" PRIu64
               " objects, so objects leave while there is room: raise the option objects",
               catalog->max_objects);
    }
    return space_evict(space, COUNT_INDEX_EVICTED_OBJECTS);
}

int space_prepare(struct space *space, unsigned stream, const struct record *record)
{
    uint32_t size = record_size(record);

    int rc = log_prepare(space->log, stream, size);
    if (rc != -ENOSPC)
        return rc;

    /* A segment may have died while it was still open, or while a reader had it. */
    space->catalog->has_empty_segment = true;
    space_collect_all(space);

    while ((rc = log_prepare(space->log, stream, size)) == -ENOSPC) {
        if (!space_evict(space, COUNT_EVICTED_OBJECTS))
            return -ENODEV;
    }
    return rc;
}

struct appended space_append(struct space *space, unsigned stream, const struct record *record)
{
    struct appended appended = log_append(space->log, stream, record);

    note_expiry(space, appended.segment->expiry);
    if (!space->catalog->segment_memory) {
        uint64_t value_bytes = record->kind == RECORD_HEAD ? 0 : record->value_size;

        count(counters_of(space), COUNT_ADMITTED_BYTES, record->key_size + value_bytes);
        count(counters_of(space), COUNT_ADMITTED_OBJECTS, record_has_key(record->kind));
    }
    return appended;
}

static bool is_unreadable(const struct segment *segment, uint64_t lost)
{
    uint64_t data_chunks = UINT64_MAX >> (64 - segment->code.data);
    return count_bits(lost) > segment->code.parity && (lost & data_chunks) == data_chunks;
}

static void release_doomed(struct space *space)
{
    struct table *table = space->catalog->table;

    count(counters_of(space), COUNT_LOST_OBJECTS, catalog_forget_doomed(space->catalog));
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        if (table->segments[slot].state != SEGMENT_FREE && table->segments[slot].doomed)
            log_release(space->log, &table->segments[slot]);
    }
}

void space_adapt_to_devices(struct space *space)
{
    struct table *table = space->catalog->table;
    bool any_doomed = false;
    bool any_beyond_parity = false;

    if (!table->volume || space->usable_members == volume_usable(table->volume))
        return;

    space->usable_members = volume_usable(table->volume);
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        struct segment *segment = &table->segments[slot];
        uint64_t lost = segment->state == SEGMENT_FREE ? 0 : table_lost_chunks(table, segment);

        if (lost && is_unreadable(segment, lost)) {
            retire(space, segment);
            any_doomed = true;
        } else if (lost) {
            log_seal(space->log, segment);
            any_beyond_parity |= count_bits(lost) > segment->code.parity;
        }
    }
    if (any_doomed)
        release_doomed(space);

    /* In one pass now, or each of these segments would need a pass when it is reclaimed. */
    if (any_beyond_parity)
        catalog_drop_unreadable(space->catalog);
}
