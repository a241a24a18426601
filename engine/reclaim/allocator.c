#include "engine/reclaim/allocator.h"

#include <errno.h>
#include <inttypes.h>

#include "engine/reclaim/fragment_refs.h"
#include "engine/reclaim/reclaim.h"

/* With this many unread, writers no longer leave dead heads to the upkeep thread. */
enum { DEAD_MANIFESTS_TO_HELP = 128 };

void allocator_init(struct allocator *allocator, struct eviction_host *eviction_host)
{
    allocator->object_map = eviction_host->object_map;
    allocator->log = eviction_host->log;
    allocator->eviction_host = eviction_host;
    allocator->sorter.buckets = eviction_host->ttl_buckets;
    allocator->usable_members = UINT64_MAX;
    mutex_init_spinning(&allocator->lock);
}

static struct counters *counters_of(const struct allocator *allocator)
{
    return &allocator->object_map->env->counters;
}

/* Beyond those that are kept for carried objects. */
static bool has_ample_room(const struct allocator *allocator)
{
    const struct segment_table *table = allocator->object_map->table;

    return segment_table_room(table) > table->slots / 16 + allocator->eviction_host->spare_segments;
}

void allocator_note_segment(void *context, const struct segment *segment)
{
    struct allocator *allocator = context;

    /* It may have died while it was open. */
    if (segment->state != SEGMENT_FREE && segment->state != SEGMENT_OPEN && !segment->live &&
        !segment->fragment_refs)
        allocator->object_map->has_empty_segment = true;
    eviction_host_on_segment(allocator->eviction_host, segment);
}

static void note_expiry(struct allocator *allocator, uint32_t expiry)
{
    allocator->next_expiry = MIN(allocator->next_expiry, expiry);
}

/* A little room does not count, or every expired segment would let a segment's worth past admission
 * just when space is short. */
static void reconsider_fullness(struct allocator *allocator)
{
    const struct object_map *object_map = allocator->object_map;

    if (allocator_is_full(allocator) && has_ample_room(allocator) &&
        index_count(object_map->index) < object_map->max_objects / 8 * 7)
        atomic_store_explicit(&allocator->full, false, memory_order_relaxed);
}

/* Finding no reader and barring new ones is one step, or a reader could open in between. */
static bool bar_readers(struct segment *segment)
{
    unsigned none = 0;

    return atomic_compare_exchange_strong(&segment->readers, &none, READERS_BARRED);
}

static void collect_segment(struct allocator *allocator, struct segment *segment, uint32_t now)
{
    bool is_empty = !segment->live && !segment->fragment_refs && segment->state != SEGMENT_OPEN;

    /* An empty segment may still hold a dead head that has yet to be read. */
    if (is_expired(segment->expiry, now)) {
        reclaim_segment(allocator->eviction_host, segment, COUNT_EXPIRED_OBJECTS);
        count(counters_of(allocator), COUNT_EXPIRED_SEGMENTS, 1);
    } else if (is_empty && !allocator->object_map->dead_manifest_count && bar_readers(segment)) {
        reclaim_segment(allocator->eviction_host, segment, COUNT_EVICTED_OBJECTS);
        segment->readers &= ~READERS_BARRED;
        count(counters_of(allocator), COUNT_EMPTIED_SEGMENTS, 1);
    } else {
        allocator->has_referenced_segment |= is_empty;
        if (segment->expiry)
            note_expiry(allocator, segment->expiry);
    }
}

void allocator_collect(struct allocator *allocator, uint32_t now)
{
    struct object_map *object_map = allocator->object_map;

    if (now >= allocator->next_expiry || object_map->has_empty_segment) {
        object_map->has_empty_segment = false;
        allocator->has_referenced_segment = false;
        allocator->next_expiry = NEVER_EXPIRES;
        for (uint32_t slot = 0; slot < object_map->table->slots; slot++) {
            if (object_map->table->segments[slot].state != SEGMENT_FREE)
                collect_segment(allocator, &object_map->table->segments[slot], now);
        }
    }
    reconsider_fullness(allocator);
}

void allocator_collect_all(struct allocator *allocator)
{
    fragment_refs_release_dead(allocator->object_map, allocator->log);
    allocator_collect(allocator, clock_now(&allocator->object_map->env->clock));
}

void allocator_help(struct allocator *allocator)
{
    if (allocator->object_map->dead_manifest_count < DEAD_MANIFESTS_TO_HELP)
        return;

    pthread_mutex_lock(&allocator->lock);
    allocator_collect_all(allocator);
    pthread_mutex_unlock(&allocator->lock);
}

static void evict(struct allocator *allocator, struct victim *victim, enum counter reason)
{
    uint32_t now = clock_now(&allocator->object_map->env->clock);

    if (victim->segment->state != SEGMENT_OPEN)
        stream_selector_on_eviction(&allocator->sorter, now - MIN(victim->segment->seal_time, now),
                                    now);
    note_expiry(allocator, reclaim_victim(allocator->eviction_host, victim, reason));
    count(counters_of(allocator), COUNT_EVICTED_SEGMENTS, 1);
}

static bool may_hold_part_of(const struct segment *segment, const struct unfinished_value *value)
{
    return value && value->first_sequence && segment->has_fragments &&
           segment->stream == value->stream && segment->sequence >= value->first_sequence;
}

/* The oldest sealed segment without a part of the value, or else an open one, or else NULL. */
static struct segment *oldest_apart_from(struct segment_table *table,
                                         const struct unfinished_value *value)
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
static bool choose_victim(struct allocator *allocator, unsigned round,
                          const struct unfinished_value *value, struct victim *victim)
{
    atomic_store_explicit(&allocator->full, true, memory_order_relaxed);
    if (!eviction_host_choose(allocator->eviction_host, round, victim))
        return false;
    return !may_hold_part_of(victim->segment, value) ||
           eviction_host_force_victim(allocator->eviction_host,
                                      oldest_apart_from(allocator->object_map->table, value), round,
                                      victim);
}

bool allocator_evict(struct allocator *allocator, unsigned round, enum counter reason)
{
    struct victim victim;

    if (!choose_victim(allocator, round, NULL, &victim))
        return false;

    evict(allocator, &victim, reason);
    return true;
}

void allocator_evict_for_index(struct allocator *allocator)
{
    struct object_map *object_map = allocator->object_map;

    allocator_collect(allocator, clock_now(&object_map->env->clock));
    if (object_map_is_full(object_map) && !allocator->warned_of_index &&
        has_ample_room(allocator)) {
        allocator->warned_of_index = true;
        logger_write(&object_map->env->logger, LOGGER_WARNING,
                     "the index is full at %" PRIu64
                     " objects, so objects leave while there is room: raise the option objects",
                     object_map->max_objects);
    }

    unsigned round = 0;
    while (object_map_is_full(object_map) &&
           allocator_evict(allocator, round, COUNT_INDEX_EVICTED_OBJECTS))
        round++;
}

static int prepare(struct allocator *allocator, unsigned stream, const struct record *record,
                   const struct unfinished_value *value)
{
    uint32_t size = record_size(record);
    unsigned round = value && !value->may_reinsert ? EVICTION_HOST_LAST_ROUND : 0;
    unsigned spare_segments = allocator->eviction_host->spare_segments;

    int rc = log_prepare(allocator->log, stream, size, spare_segments);
    if (rc != -ENOSPC)
        return rc;

    if (allocator->has_referenced_segment)
        allocator->object_map->has_empty_segment = true;
    allocator_collect_all(allocator);

    for (; (rc = log_prepare(allocator->log, stream, size, spare_segments)) == -ENOSPC; round++) {
        struct victim victim;

        /* The value, or failed devices, may have left room for no more than the spare. */
        if (choose_victim(allocator, round, value, &victim))
            evict(allocator, &victim, COUNT_EVICTED_OBJECTS);
        else if (log_prepare(allocator->log, stream, size, 0) == 0)
            return 0;
        else if (!allocator_evict(allocator, EVICTION_HOST_LAST_ROUND, COUNT_EVICTED_OBJECTS))
            return -ENODEV;
    }
    return rc;
}

int allocator_prepare(struct allocator *allocator, unsigned stream, const struct record *record)
{
    return prepare(allocator, stream, record, NULL);
}

int allocator_prepare_large(struct allocator *allocator, const struct unfinished_value *value,
                            const struct record *record)
{
    return prepare(allocator, value->stream, record, value);
}

struct appended allocator_append(struct allocator *allocator, unsigned stream,
                                 const struct record *record)
{
    struct appended appended = log_append(allocator->log, stream, record);

    note_expiry(allocator, appended.segment->expiry);
    if (!allocator->object_map->segment_memory) {
        uint64_t value_bytes = record->kind == RECORD_MANIFEST ? 0 : record->value_size;

        count(counters_of(allocator), COUNT_ADMITTED_BYTES, record->key_size + value_bytes);
        count(counters_of(allocator), COUNT_ADMITTED_OBJECTS, record_has_key(record->kind));
    }
    return appended;
}

static bool is_unreadable(const struct segment *segment, uint64_t lost)
{
    uint64_t data_chunks = UINT64_MAX >> (64 - segment->ec.data);
    return count_bits(lost) > segment->ec.parity && (lost & data_chunks) == data_chunks;
}

static void release_reclaiming(struct allocator *allocator)
{
    struct segment_table *table = allocator->object_map->table;

    count(counters_of(allocator), COUNT_LOST_OBJECTS,
          object_map_unlink_reclaiming(allocator->object_map));
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        if (table->segments[slot].state != SEGMENT_FREE && table->segments[slot].reclaiming)
            log_release(allocator->log, &table->segments[slot]);
    }
}

void allocator_adapt_to_devices(struct allocator *allocator)
{
    struct segment_table *table = allocator->object_map->table;
    bool any_reclaiming = false;
    bool any_beyond_parity = false;

    if (!table->volume || allocator->usable_members == volume_usable(table->volume))
        return;

    allocator->usable_members = volume_usable(table->volume);
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        struct segment *segment = &table->segments[slot];
        uint64_t lost =
            segment->state == SEGMENT_FREE ? 0 : segment_table_lost_chunks(table, segment);

        if (lost && is_unreadable(segment, lost)) {
            reclaim_begin(allocator->object_map, segment);
            any_reclaiming = true;
        } else if (lost) {
            log_seal(allocator->log, segment);
            any_beyond_parity |= count_bits(lost) > segment->ec.parity;
        }
    }
    if (any_reclaiming)
        release_reclaiming(allocator);

    /* In one pass now, or each of these segments would need a pass when it is reclaimed. */
    if (any_beyond_parity)
        object_map_drop_unreadable(allocator->object_map);
}
