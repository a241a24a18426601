#include "engine/reclaim/allocator.h"

#include <errno.h>
#include <inttypes.h>

#include "engine/reclaim/fragment_refs.h"
#include "engine/reclaim/reclaim.h"

/* With this many unread, writers no longer leave dead heads to the upkeep thread. */
enum { DEAD_HEADS_TO_HELP = 128 };

void space_init(struct space *space, struct steward *steward)
{
    space->catalog = steward->catalog;
    space->log = steward->log;
    space->steward = steward;
    space->sorter.buckets = steward->ttl_buckets;
    space->usable_members = UINT64_MAX;
    mutex_init_spinning(&space->lock);
}

static struct counters *counters_of(const struct space *space)
{
    return &space->catalog->services->counters;
}

/* Beyond those that are kept for carried objects. */
static bool has_ample_room(const struct space *space)
{
    const struct table *table = space->catalog->table;

    return table_room(table) > table->slots / 16 + space->steward->spare_segments;
}

void space_note_segment(void *context, const struct segment *segment)
{
    struct space *space = context;

    /* It may have died while it was open. */
    if (segment->state != SEGMENT_FREE && segment->state != SEGMENT_OPEN && !segment->live &&
        !segment->claims)
        space->catalog->has_empty_segment = true;
    steward_note_segment(space->steward, segment);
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

    if (space_is_full(space) && has_ample_room(space) &&
        index_count(catalog->index) < catalog->max_objects / 8 * 7)
        atomic_store_explicit(&space->full, false, memory_order_relaxed);
}

/* Finding no reader and barring new ones is one step, or a reader could open in between. */
static bool bar_readers(struct segment *segment)
{
    unsigned none = 0;

    return atomic_compare_exchange_strong(&segment->readers, &none, READERS_BARRED);
}

static void collect_segment(struct space *space, struct segment *segment, uint32_t now)
{
    bool is_empty = !segment->live && !segment->claims && segment->state != SEGMENT_OPEN;

    /* An empty segment may still hold a dead head that has yet to be read. */
    if (is_expired(segment->expiry, now)) {
        reclaim_segment(space->steward, segment, COUNT_EXPIRED_OBJECTS);
        count(counters_of(space), COUNT_EXPIRED_SEGMENTS, 1);
    } else if (is_empty && !space->catalog->dead_head_count && bar_readers(segment)) {
        reclaim_segment(space->steward, segment, COUNT_EVICTED_OBJECTS);
        segment->readers &= ~READERS_BARRED;
        count(counters_of(space), COUNT_EMPTIED_SEGMENTS, 1);
    } else {
        space->has_lingering_segment |= is_empty;
        if (segment->expiry)
            note_expiry(space, segment->expiry);
    }
}

void space_collect(struct space *space, uint32_t now)
{
    struct catalog *catalog = space->catalog;

    if (now >= space->next_expiry || catalog->has_empty_segment) {
        catalog->has_empty_segment = false;
        space->has_lingering_segment = false;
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
    if (space->catalog->dead_head_count < DEAD_HEADS_TO_HELP)
        return;

    pthread_mutex_lock(&space->lock);
    space_collect_all(space);
    pthread_mutex_unlock(&space->lock);
}

static void evict(struct space *space, struct victim *victim, enum counter reason)
{
    uint32_t now = clock_now(&space->catalog->services->clock);

    if (victim->segment->state != SEGMENT_OPEN)
        stream_selector_on_eviction(&space->sorter, now - MIN(victim->segment->seal_time, now),
                                    now);
    note_expiry(space, reclaim_victim(space->steward, victim, reason));
    count(counters_of(space), COUNT_EVICTED_SEGMENTS, 1);
}

static bool may_hold_part_of(const struct segment *segment, const struct unfinished_value *value)
{
    return value && value->first_sequence && segment->has_pieces &&
           segment->stream == value->stream && segment->sequence >= value->first_sequence;
}

/* The oldest sealed segment without a part of the value, or else an open one, or else NULL. */
static struct segment *oldest_apart_from(struct table *table, const struct unfinished_value *value)
{
    for (struct segment *segment = table->oldest; segment; segment = segment->newer) {
        if (!may_hold_part_of(segment, value))
            return segment;
    }
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        struct segment *segment = &table->segments[slot];

        if (segment->state == SEGMENT_OPEN && !may_hold_part_of(segment, value))
            return segment;
    }
    return NULL;
}

/* `value` is NULL if no segment is to be spared. */
static bool choose_victim(struct space *space, unsigned round, const struct unfinished_value *value,
                          struct victim *victim)
{
    atomic_store_explicit(&space->full, true, memory_order_relaxed);
    if (!steward_choose(space->steward, round, victim))
        return false;
    return !may_hold_part_of(victim->segment, value) ||
           steward_force_victim(space->steward, oldest_apart_from(space->catalog->table, value),
                                round, victim);
}

bool space_evict(struct space *space, unsigned round, enum counter reason)
{
    struct victim victim;

    if (!choose_victim(space, round, NULL, &victim))
        return false;

    evict(space, &victim, reason);
    return true;
}

void space_relieve_index(struct space *space)
{
    struct catalog *catalog = space->catalog;

    space_collect(space, clock_now(&catalog->services->clock));
    if (catalog_is_full(catalog) && !space->warned_of_index && has_ample_room(space)) {
        space->warned_of_index = true;
        notice(&catalog->services->notices, NOTICE_WARNING,
               "the index is full at %" PRIu64
               " objects, so objects leave while there is room: raise the option objects",
               catalog->max_objects);
    }

    unsigned round = 0;
    while (catalog_is_full(catalog) && space_evict(space, round, COUNT_INDEX_EVICTED_OBJECTS))
        round++;
}

static int prepare(struct space *space, unsigned stream, const struct record *record,
                   const struct unfinished_value *value)
{
    uint32_t size = record_size(record);
    unsigned round = value && !value->may_reinsert ? STEWARD_LAST_ROUND : 0;
    unsigned spare_segments = space->steward->spare_segments;

    int rc = log_prepare(space->log, stream, size, spare_segments);
    if (rc != -ENOSPC)
        return rc;

    if (space->has_lingering_segment)
        space->catalog->has_empty_segment = true;
    space_collect_all(space);

    for (; (rc = log_prepare(space->log, stream, size, spare_segments)) == -ENOSPC; round++) {
        struct victim victim;

        /* The value, or failed devices, may have left room for no more than the spare. */
        if (choose_victim(space, round, value, &victim))
            evict(space, &victim, COUNT_EVICTED_OBJECTS);
        else if (log_prepare(space->log, stream, size, 0) == 0)
            return 0;
        else if (!space_evict(space, STEWARD_LAST_ROUND, COUNT_EVICTED_OBJECTS))
            return -ENODEV;
    }
    return rc;
}

int space_prepare(struct space *space, unsigned stream, const struct record *record)
{
    return prepare(space, stream, record, NULL);
}

int space_prepare_large(struct space *space, const struct unfinished_value *value,
                        const struct record *record)
{
    return prepare(space, value->stream, record, value);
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
            reclaim_retire(space->catalog, segment);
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
