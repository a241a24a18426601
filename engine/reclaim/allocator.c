#include "engine/reclaim/allocator.h"

#include <errno.h>
#include <unistd.h>

#include "engine/reclaim/fragment_refs.h"
#include "engine/reclaim/reclaim.h"

/* With this many unread, dead manifests no longer wait for the next tick. */
enum { MANY_DEAD_MANIFESTS = 128 };

/* While the reclaim thread makes room in the index, sets may exceed its limit by one part in so
 * many. The table has room for that. */
enum { INDEX_OVERSHOOT_SHARE = 64 };

enum { MAX_SWEPT_DRAM_SEGMENTS = 128 };

int allocator_init(struct allocator *allocator, struct eviction_host *host, unsigned ready_segments,
                   unsigned max_reads)
{
    allocator->object_map = host->object_map;
    allocator->log = host->log;
    allocator->eviction_host = host;
    allocator->ready_segments = ready_segments;
    allocator->max_reads = max_reads;
    allocator->is_inline = ready_segments == 0;
    allocator->streams.buckets = host->ttl_buckets;
    allocator->usable_members = UINT64_MAX;
    pthread_mutex_init(&allocator->lock, NULL);
    pthread_mutex_init(&allocator->progress_lock, NULL);
    pthread_cond_init(&allocator->progressed, NULL);

    allocator->notifier = notifier_new();
    return MIN(allocator->notifier, 0);
}

void allocator_destroy(struct allocator *allocator)
{
    if (allocator->log && allocator->notifier >= 0)
        close(allocator->notifier);
}

static struct counters *counters_of(const struct allocator *allocator)
{
    return &allocator->object_map->env->counters;
}

static uint32_t time_of(const struct allocator *allocator)
{
    return clock_now(&allocator->object_map->env->clock);
}

static unsigned kept_segments(const struct allocator *allocator)
{
    return allocator->eviction_host->spare_segments + allocator->ready_segments;
}

bool allocator_has_ample_room(struct allocator *allocator)
{
    return log_free_segments(allocator->log) >
           allocator->object_map->table->slots / 16 + kept_segments(allocator);
}

/* ---- Waking and waiting ---- */

void allocator_notify(struct allocator *allocator)
{
    if (!allocator->is_notified && !atomic_exchange(&allocator->is_notified, true))
        notifier_signal(allocator->notifier);
}

void allocator_wait(struct allocator *allocator)
{
    pthread_mutex_lock(&allocator->progress_lock);
    allocator_notify(allocator);
    for (uint64_t seen = allocator->progress; allocator->progress == seen;)
        pthread_cond_wait(&allocator->progressed, &allocator->progress_lock);
    pthread_mutex_unlock(&allocator->progress_lock);
}

void allocator_report_progress(struct allocator *allocator)
{
    pthread_mutex_lock(&allocator->progress_lock);
    allocator->progress++;
    pthread_mutex_unlock(&allocator->progress_lock);
    pthread_cond_broadcast(&allocator->progressed);
}

void allocator_on_segment(void *context, const struct segment *segment)
{
    struct allocator *allocator = context;
    struct segment_table *table = allocator->object_map->table;

    if (segment->state == SEGMENT_FREE) {
        allocator_report_progress(allocator);
    } else if (segment->state != SEGMENT_OPEN) {
        /* Its last record may have died while it was open. */
        if (!segment->live && !segment->fragment_refs)
            segment_table_schedule_check(table, segment, 0);
    } else if (!allocator->is_inline && segment_table_room(table) < kept_segments(allocator)) {
        allocator_notify(allocator);
    }
    eviction_host_on_segment(allocator->eviction_host, segment);
}

/* ---- Freeing what needs no eviction ---- */

/* Finding no reader and barring new ones is one step, or else a reader could open in between. */
static bool bar_readers(struct segment *segment)
{
    unsigned none = 0;

    return atomic_compare_exchange_strong(&segment->readers, &none, READERS_BARRED);
}

/* An empty segment that still has readers is checked again when the last of them leaves. */
static void collect_segment(void *context, struct segment *segment)
{
    struct allocator *allocator = context;
    struct object_map *map = allocator->object_map;

    /* Recovery has it checked once its live records and its expiry are known. */
    if (segment->loading != SEGMENT_LOADED)
        return;

    bool is_empty = segment->state != SEGMENT_OPEN && !segment->live && !segment->fragment_refs;

    /* Another thread may append a later record until the segment is sealed. */
    if (is_expired(segment->expiry, time_of(allocator)))
        log_seal(allocator->log, segment);

    if (segment->state != SEGMENT_OPEN && is_expired(segment->expiry, time_of(allocator))) {
        reclaim_segment(allocator->eviction_host, segment, COUNT_EXPIRED_OBJECTS);
        count(counters_of(allocator), COUNT_EXPIRED_SEGMENTS, 1);
    } else if (is_empty && map->dead_manifest_count) {
        /* It may hold a dead manifest that has yet to be read. */
        segment_table_schedule_check(map->table, segment, 0);
    } else if (is_empty && bar_readers(segment)) {
        reclaim_segment(allocator->eviction_host, segment, COUNT_EVICTED_OBJECTS);
        segment->readers &= ~READERS_BARRED;
        count(counters_of(allocator), COUNT_EMPTIED_SEGMENTS, 1);
    } else if (segment->expiry) {
        segment_table_schedule_check(map->table, segment, segment->expiry);
    }
}

/* A little room does not count, or else every expired segment would let a segment's worth of
 * objects past admission just when space is short. */
static void reconsider_fullness(struct allocator *allocator)
{
    struct index *index = allocator->object_map->index;

    if (allocator_is_full(allocator) && !allocator->waiters &&
        index_count_estimate(index) < index_limit(index) / 8 * 7 &&
        allocator_has_ample_room(allocator))
        atomic_store_explicit(&allocator->full, false, memory_order_relaxed);
}

static void collect(struct allocator *allocator)
{
    segment_table_visit_due(allocator->object_map->table, time_of(allocator), collect_segment,
                            allocator);
    reconsider_fullness(allocator);
}

static void collect_all(struct allocator *allocator)
{
    fragment_refs_release_dead(allocator->object_map, allocator->log);
    collect(allocator);
}

static void run_or_notify(struct allocator *allocator, void (*work)(struct allocator *allocator))
{
    if (!allocator->is_inline) {
        allocator_notify(allocator);
        return;
    }

    pthread_mutex_lock(&allocator->lock);
    work(allocator);
    pthread_mutex_unlock(&allocator->lock);
}

void allocator_poll(struct allocator *allocator, uint32_t now)
{
    if (now >= allocator->object_map->table->next_check)
        run_or_notify(allocator, collect);
    else if (allocator->is_inline)
        reconsider_fullness(allocator);
}

void allocator_poll_manifests(struct allocator *allocator)
{
    if (allocator->object_map->dead_manifest_count >= MANY_DEAD_MANIFESTS)
        run_or_notify(allocator, collect_all);
}

/* ---- Evicting ---- */

static bool may_hold_part_of(const struct segment *segment, const struct huge_value *value)
{
    return value && value->first_sequence && segment->has_fragments &&
           segment->stream == value->stream && segment->partition == value->partition &&
           segment->sequence >= value->first_sequence;
}

/* The oldest sealed segment without a part of the value, or else an open one, or else NULL. */
static struct segment *oldest_apart_from(struct segment_table *table,
                                         const struct huge_value *value)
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

static bool choose_victim(struct allocator *allocator, unsigned round,
                          const struct huge_value *spared, struct victim *victim)
{
    struct eviction_host *host = allocator->eviction_host;
    uint32_t now = time_of(allocator);

    log_lock_table(allocator->log);
    bool is_chosen = eviction_host_choose(host, round, victim) &&
                     (!may_hold_part_of(victim->segment, spared) ||
                      eviction_host_force_victim(
                          host, oldest_apart_from(host->object_map->table, spared), round, victim));
    if (is_chosen && victim->segment->state != SEGMENT_OPEN)
        stream_selector_on_eviction(&allocator->streams, now - MIN(victim->segment->seal_time, now),
                                    now);
    log_unlock_table(allocator->log);
    return is_chosen;
}

/* Returns false if there is no segment to evict. */
static bool evict(struct allocator *allocator, unsigned round, const struct huge_value *spared,
                  enum counter reason)
{
    struct victim victim;

    atomic_store_explicit(&allocator->full, true, memory_order_relaxed);
    if (!choose_victim(allocator, round, spared, &victim))
        return false;

    allocator->gained_bytes +=
        allocator->object_map->segment_bytes -
        reclaim_victim(allocator->eviction_host, &victim, allocator->max_reads, reason);
    count(counters_of(allocator), COUNT_EVICTED_SEGMENTS, 1);
    return true;
}

bool allocator_evict(struct allocator *allocator)
{
    return evict(allocator, EVICTION_HOST_LAST_ROUND, NULL, COUNT_EVICTED_OBJECTS);
}

/* Returns false if nothing could be done. */
static bool relieve_index(struct allocator *allocator, unsigned round)
{
    struct object_map *map = allocator->object_map;

    if (expiry_sweep_dram(map, &allocator->expiry_cursor, MAX_SWEPT_DRAM_SEGMENTS) &&
        !object_map_is_full(map))
        return true;
    if (expiry_sweep_log(map, allocator->log, &allocator->expiry_cursor) &&
        !object_map_is_full(map))
        return true;
    return evict(allocator, round, NULL, COUNT_INDEX_EVICTED_OBJECTS);
}

static bool has_sealed_segment(struct allocator *allocator)
{
    log_lock_table(allocator->log);
    bool has_one = allocator->object_map->table->oldest != NULL;
    log_unlock_table(allocator->log);
    return has_one;
}

/* With only open segments left, the reclaim thread evicts nothing, and a set must. */
static bool leaves_it_to_the_thread(struct allocator *allocator)
{
    return !allocator->is_inline && has_sealed_segment(allocator);
}

int allocator_make_index_room(struct allocator *allocator, bool may_wait)
{
    struct object_map *map = allocator->object_map;
    uint64_t limit = index_limit(map->index);

    if (!allocator->is_inline) {
        allocator_notify(allocator);
        limit += limit / INDEX_OVERSHOOT_SHARE + 1;
    }

    for (unsigned round = 0; index_count_estimate(map->index) >= limit; round++) {
        if (!may_wait)
            return -EAGAIN;
        if (leaves_it_to_the_thread(allocator)) {
            allocator_wait(allocator);
            continue;
        }

        pthread_mutex_lock(&allocator->lock);
        collect(allocator);
        bool is_stuck = object_map_is_full(map) && !relieve_index(allocator, round);
        pthread_mutex_unlock(&allocator->lock);
        if (is_stuck)
            break;
    }
    return 0;
}

/* Returns false if no segment could be evicted. */
static bool make_room(struct allocator *allocator, unsigned round, const struct huge_value *spared,
                      unsigned spare_segments)
{
    if (round < EVICTION_HOST_LAST_ROUND && leaves_it_to_the_thread(allocator)) {
        allocator_wait(allocator);
        return true;
    }

    pthread_mutex_lock(&allocator->lock);
    collect_all(allocator);
    bool has_room = log_free_segments(allocator->log) > spare_segments ||
                    evict(allocator, round, spared, COUNT_EVICTED_OBJECTS);
    pthread_mutex_unlock(&allocator->lock);
    return has_room;
}

int allocator_prepare(struct allocator *allocator, struct log_partition *partition, unsigned stream,
                      const struct record *record, const struct huge_value *value)
{
    unsigned spare_segments = allocator->eviction_host->spare_segments;
    unsigned number = log_partition_number(partition);
    unsigned round = value ? EVICTION_HOST_LAST_ROUND : 0;
    uint32_t size = record_size(record);

    int rc = log_prepare(partition, stream, size, spare_segments);
    if (rc != -ENOSPC)
        return rc;

    allocator->waiters++;
    while (rc == -ENOSPC) {
        log_unlock(partition);
        bool has_room = make_room(allocator, round, value, spare_segments);
        log_lock_number(allocator->log, number);

        /* The value, or failed devices, may have left room for no more than the spare. After that
         * the value loses its start. */
        if (!has_room && spare_segments)
            spare_segments = 0;
        else if (!has_room && value)
            value = NULL;
        else if (!has_room)
            break;
        round += allocator->is_inline;
        rc = log_prepare(partition, stream, size, spare_segments);
    }
    allocator->waiters--;
    return rc < 0 ? -ENODEV : 0;
}

static bool lacks_segments(struct allocator *allocator)
{
    uint64_t room = log_free_segments(allocator->log);

    if (allocator->huge_values)
        return allocator->waiters && room <= allocator->eviction_host->spare_segments;
    return room < kept_segments(allocator);
}

/* The rounds limit reinsertion after a run of evictions that gained little. */
static bool evict_ahead(struct allocator *allocator)
{
    struct object_map *map = allocator->object_map;
    bool lacks_slots = index_count_estimate(map->index) > index_limit(map->index);

    if (!lacks_slots && !lacks_segments(allocator)) {
        allocator->round = 0;
        allocator->gained_bytes = 0;
        return false;
    }
    if (!has_sealed_segment(allocator) || !volume_usable(map->table->volume))
        return false;
    if (allocator->gained_bytes >= map->segment_bytes) {
        allocator->round = 0;
        allocator->gained_bytes = 0;
    }

    unsigned round = allocator->huge_values ? EVICTION_HOST_LAST_ROUND : allocator->round++;
    return lacks_slots ? relieve_index(allocator, round)
                       : evict(allocator, round, NULL, COUNT_EVICTED_OBJECTS);
}

bool allocator_step(struct allocator *allocator)
{
    pthread_mutex_lock(&allocator->lock);
    collect_all(allocator);
    bool has_evicted = !allocator->is_inline && evict_ahead(allocator);
    pthread_mutex_unlock(&allocator->lock);
    return has_evicted;
}

/* ---- Freeing many segments at once ---- */

/* The caller has taken their records out of the index. */
static void release_reclaiming(struct allocator *allocator)
{
    struct segment_table *table = allocator->object_map->table;

    for (uint32_t slot = 0; slot < table->slots; slot++) {
        struct segment *segment = &table->segments[slot];

        if (segment->state != SEGMENT_FREE && segment->reclaiming) {
            log_release(allocator->log, segment);
            segment->readers &= ~READERS_BARRED;
        }
    }
}

/* A segment's extents are set under the table lock, and stay while the reclaim lock is held. */
static uint64_t lost_chunks(const struct segment_table *table, const struct segment *segment)
{
    return segment->state == SEGMENT_FREE ? 0 : segment_table_lost_chunks(table, segment);
}

static bool is_unreadable(const struct segment *segment, uint64_t lost)
{
    uint64_t data_chunks = UINT64_MAX >> (64 - segment->ec.data);

    return count_bits(lost) > segment->ec.parity && (lost & data_chunks) == data_chunks;
}

static void adapt_to_devices(struct allocator *allocator)
{
    struct object_map *map = allocator->object_map;
    bool any_unreadable = false;
    bool any_beyond_parity = false;

    for (uint32_t slot = 0; slot < map->table->slots; slot++) {
        struct segment *segment = &map->table->segments[slot];
        uint64_t lost = lost_chunks(map->table, segment);

        if (lost && is_unreadable(segment, lost)) {
            log_begin_release(allocator->log, segment);
            any_unreadable = true;
        } else if (lost) {
            log_seal(allocator->log, segment);
            any_beyond_parity |= count_bits(lost) > segment->ec.parity;
        }
    }
    if (any_unreadable) {
        (void)journal_commit(map->journal);
        count(counters_of(allocator), COUNT_LOST_OBJECTS, object_map_unlink_reclaiming(map));
        release_reclaiming(allocator);
    }

    /* One pass now spares a pass for each of these segments when it is reclaimed. */
    if (any_beyond_parity)
        object_map_drop_unreadable(map);
}

void allocator_adapt_to_devices(struct allocator *allocator)
{
    const struct volume *volume = allocator->object_map->table->volume;

    pthread_mutex_lock(&allocator->lock);
    if (volume && allocator->usable_members != volume_usable(volume)) {
        allocator->usable_members = volume_usable(volume);
        adapt_to_devices(allocator);
    }
    pthread_mutex_unlock(&allocator->lock);
}

/* A segment that is spared for its readers gets a tombstone for each of its objects instead. */
void allocator_clear(struct allocator *allocator)
{
    struct object_map *map = allocator->object_map;

    pthread_mutex_lock(&allocator->lock);
    for (uint32_t slot = 0; slot < map->table->slots; slot++) {
        struct segment *segment = &map->table->segments[slot];
        if (segment->state == SEGMENT_FREE)
            continue;

        log_seal(allocator->log, segment);
        if (bar_readers(segment))
            log_begin_release(allocator->log, segment);
    }
    (void)journal_commit(map->journal);

    object_map_clear(map);
    release_reclaiming(allocator);
    atomic_store_explicit(&allocator->full, false, memory_order_relaxed);
    pthread_mutex_unlock(&allocator->lock);
}
