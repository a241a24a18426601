#include "engine/reclaim/reclaimer.h"

#include <errno.h>
#include <unistd.h>

#include "engine/reclaim/fragment_refs.h"
#include "engine/reclaim/reclaim_segment.h"

/* With this many unread, dead manifests no longer wait for the next tick. */
enum { MANY_DEAD_MANIFESTS = 128 };

/* While the reclaim thread makes room in the index, sets may exceed its limit by one part in so
 * many. The table has room for that. */
enum { INDEX_OVERSHOOT_SHARE = 64 };

enum { MAX_SWEPT_DRAM_SEGMENTS = 128 };

int reclaimer_init(struct reclaimer *reclaimer, struct eviction_host *host, unsigned ready_segments,
                   unsigned max_reads)
{
    reclaimer->object_map = host->object_map;
    reclaimer->log = host->log;
    reclaimer->eviction_host = host;
    reclaimer->ready_segments = ready_segments;
    reclaimer->max_reads = max_reads;
    reclaimer->is_inline = ready_segments == 0;
    reclaimer->streams.buckets = host->ttl_buckets;
    reclaimer->usable_members = UINT64_MAX;
    pthread_mutex_init(&reclaimer->lock, NULL);
    pthread_mutex_init(&reclaimer->progress_lock, NULL);
    pthread_cond_init(&reclaimer->progressed, NULL);

    reclaimer->notifier = notifier_new();
    return MIN(reclaimer->notifier, 0);
}

void reclaimer_destroy(struct reclaimer *reclaimer)
{
    if (reclaimer->log && reclaimer->notifier >= 0)
        close(reclaimer->notifier);
}

static struct counters *counters_of(const struct reclaimer *reclaimer)
{
    return &reclaimer->object_map->env->counters;
}

static uint32_t time_of(const struct reclaimer *reclaimer)
{
    return clock_now(&reclaimer->object_map->env->clock);
}

static unsigned kept_segments(const struct reclaimer *reclaimer)
{
    return reclaimer->eviction_host->spare_segments + reclaimer->ready_segments;
}

bool reclaimer_has_ample_room(struct reclaimer *reclaimer)
{
    return log_free_segments(reclaimer->log) >
           reclaimer->object_map->table->slots / 16 + kept_segments(reclaimer);
}

/* ---- Waking and waiting ---- */

void reclaimer_notify(struct reclaimer *reclaimer)
{
    if (!reclaimer->is_notified && !atomic_exchange(&reclaimer->is_notified, true))
        notifier_signal(reclaimer->notifier);
}

void reclaimer_wait(struct reclaimer *reclaimer)
{
    pthread_mutex_lock(&reclaimer->progress_lock);
    reclaimer_notify(reclaimer);
    for (uint64_t seen = reclaimer->progress; reclaimer->progress == seen;)
        pthread_cond_wait(&reclaimer->progressed, &reclaimer->progress_lock);
    pthread_mutex_unlock(&reclaimer->progress_lock);
}

void reclaimer_report_progress(struct reclaimer *reclaimer)
{
    pthread_mutex_lock(&reclaimer->progress_lock);
    reclaimer->progress++;
    pthread_mutex_unlock(&reclaimer->progress_lock);
    pthread_cond_broadcast(&reclaimer->progressed);
}

void reclaimer_on_segment(void *context, const struct segment *segment)
{
    struct reclaimer *reclaimer = context;
    struct segment_table *table = reclaimer->object_map->table;

    if (segment->state == SEGMENT_FREE) {
        reclaimer_report_progress(reclaimer);
    } else if (segment->state != SEGMENT_OPEN) {
        /* Its last record may have died while it was open. */
        if (!segment->live && !segment->fragment_refs)
            segment_table_schedule_check(table, segment, 0);
    } else if (!reclaimer->is_inline && segment_table_room(table) < kept_segments(reclaimer)) {
        reclaimer_notify(reclaimer);
    }
    eviction_host_on_segment(reclaimer->eviction_host, segment);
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
    struct reclaimer *reclaimer = context;
    struct object_map *map = reclaimer->object_map;

    /* Recovery has it checked once its live records and its expiry are known. */
    if (segment->loading != SEGMENT_LOADED)
        return;

    bool is_empty = segment->state != SEGMENT_OPEN && !segment->live && !segment->fragment_refs;

    /* Another thread may append a later record until the segment is sealed. */
    if (is_expired(segment->expiry, time_of(reclaimer)))
        log_seal(reclaimer->log, segment);

    if (segment->state != SEGMENT_OPEN && is_expired(segment->expiry, time_of(reclaimer))) {
        reclaim_segment(reclaimer->eviction_host, segment, COUNT_EXPIRED_OBJECTS);
        count(counters_of(reclaimer), COUNT_EXPIRED_SEGMENTS, 1);
    } else if (is_empty && map->dead_manifest_count) {
        /* It may hold a dead manifest that has yet to be read. */
        segment_table_schedule_check(map->table, segment, 0);
    } else if (is_empty && bar_readers(segment)) {
        reclaim_segment(reclaimer->eviction_host, segment, COUNT_EVICTED_OBJECTS);
        segment->readers &= ~READERS_BARRED;
        count(counters_of(reclaimer), COUNT_EMPTIED_SEGMENTS, 1);
    } else if (segment->expiry) {
        segment_table_schedule_check(map->table, segment, segment->expiry);
    }
}

/* A little room does not count, or else every expired segment would let a segment's worth of
 * objects past admission just when space is short. */
static void reconsider_fullness(struct reclaimer *reclaimer)
{
    struct index *index = reclaimer->object_map->index;

    if (reclaimer_cache_is_full(reclaimer) && !reclaimer->waiters &&
        index_count_estimate(index) < index_limit(index) / 8 * 7 &&
        reclaimer_has_ample_room(reclaimer))
        atomic_store_explicit(&reclaimer->full, false, memory_order_relaxed);
}

static void collect(struct reclaimer *reclaimer)
{
    segment_table_visit_due(reclaimer->object_map->table, time_of(reclaimer), collect_segment,
                            reclaimer);
    reconsider_fullness(reclaimer);
}

static void collect_all(struct reclaimer *reclaimer)
{
    fragment_refs_release_dead(reclaimer->object_map, reclaimer->log);
    collect(reclaimer);
}

static void run_or_notify(struct reclaimer *reclaimer, void (*work)(struct reclaimer *reclaimer))
{
    if (!reclaimer->is_inline) {
        reclaimer_notify(reclaimer);
        return;
    }

    pthread_mutex_lock(&reclaimer->lock);
    work(reclaimer);
    pthread_mutex_unlock(&reclaimer->lock);
}

void reclaimer_poll(struct reclaimer *reclaimer, uint32_t now)
{
    if (now >= reclaimer->object_map->table->next_check)
        run_or_notify(reclaimer, collect);
    else if (reclaimer->is_inline)
        reconsider_fullness(reclaimer);
}

void reclaimer_poll_manifests(struct reclaimer *reclaimer)
{
    if (reclaimer->object_map->dead_manifest_count >= MANY_DEAD_MANIFESTS)
        run_or_notify(reclaimer, collect_all);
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

static bool choose_victim(struct reclaimer *reclaimer, unsigned round,
                          const struct huge_value *spared, struct victim *victim)
{
    struct eviction_host *host = reclaimer->eviction_host;
    uint32_t now = time_of(reclaimer);

    log_lock_table(reclaimer->log);
    bool is_chosen = eviction_host_choose(host, round, victim) &&
                     (!may_hold_part_of(victim->segment, spared) ||
                      eviction_host_force_victim(
                          host, oldest_apart_from(host->object_map->table, spared), round, victim));
    if (is_chosen && victim->segment->state != SEGMENT_OPEN)
        stream_selector_on_eviction(&reclaimer->streams, now - MIN(victim->segment->seal_time, now),
                                    now);
    log_unlock_table(reclaimer->log);
    return is_chosen;
}

/* Returns false if there is no segment to evict. */
static bool evict(struct reclaimer *reclaimer, unsigned round, const struct huge_value *spared,
                  enum counter reason)
{
    struct victim victim;

    atomic_store_explicit(&reclaimer->full, true, memory_order_relaxed);
    if (!choose_victim(reclaimer, round, spared, &victim))
        return false;

    reclaimer->gained_bytes +=
        reclaimer->object_map->segment_bytes -
        reclaim_victim(reclaimer->eviction_host, &victim, reclaimer->max_reads, reason);
    count(counters_of(reclaimer), COUNT_EVICTED_SEGMENTS, 1);
    return true;
}

bool reclaimer_evict(struct reclaimer *reclaimer)
{
    return evict(reclaimer, EVICTION_HOST_LAST_ROUND, NULL, COUNT_EVICTED_OBJECTS);
}

/* Returns false if nothing could be done. */
static bool evict_for_index(struct reclaimer *reclaimer, unsigned round)
{
    struct object_map *map = reclaimer->object_map;

    if (expiry_sweep_dram(map, &reclaimer->expiry_cursor, MAX_SWEPT_DRAM_SEGMENTS) &&
        !object_map_is_full(map))
        return true;
    if (expiry_sweep_log(map, reclaimer->log, &reclaimer->expiry_cursor) &&
        !object_map_is_full(map))
        return true;
    return evict(reclaimer, round, NULL, COUNT_INDEX_EVICTED_OBJECTS);
}

static bool has_sealed_segment(struct reclaimer *reclaimer)
{
    log_lock_table(reclaimer->log);
    bool has_one = reclaimer->object_map->table->oldest != NULL;
    log_unlock_table(reclaimer->log);
    return has_one;
}

/* With only open segments left, the reclaim thread evicts nothing, and a set must. */
static bool can_wait_for_reclaim_thread(struct reclaimer *reclaimer)
{
    return !reclaimer->is_inline && has_sealed_segment(reclaimer);
}

int reclaimer_make_index_room(struct reclaimer *reclaimer, bool may_wait)
{
    struct object_map *map = reclaimer->object_map;
    uint64_t limit = index_limit(map->index);

    if (!reclaimer->is_inline) {
        reclaimer_notify(reclaimer);
        limit += limit / INDEX_OVERSHOOT_SHARE + 1;
    }

    for (unsigned round = 0; index_count_estimate(map->index) >= limit; round++) {
        if (!may_wait)
            return -EAGAIN;
        if (can_wait_for_reclaim_thread(reclaimer)) {
            reclaimer_wait(reclaimer);
            continue;
        }

        pthread_mutex_lock(&reclaimer->lock);
        collect(reclaimer);
        bool is_stuck = object_map_is_full(map) && !evict_for_index(reclaimer, round);
        pthread_mutex_unlock(&reclaimer->lock);
        if (is_stuck)
            break;
    }
    return 0;
}

/* Returns false if no segment could be evicted. */
static bool make_room(struct reclaimer *reclaimer, unsigned round, const struct huge_value *spared,
                      unsigned spare_segments)
{
    if (round < EVICTION_HOST_LAST_ROUND && can_wait_for_reclaim_thread(reclaimer)) {
        reclaimer_wait(reclaimer);
        return true;
    }

    pthread_mutex_lock(&reclaimer->lock);
    collect_all(reclaimer);
    bool has_room = log_free_segments(reclaimer->log) > spare_segments ||
                    evict(reclaimer, round, spared, COUNT_EVICTED_OBJECTS);
    pthread_mutex_unlock(&reclaimer->lock);
    return has_room;
}

int reclaimer_prepare_append(struct reclaimer *reclaimer, struct log_partition *partition,
                             unsigned stream, const struct record *record,
                             const struct huge_value *value)
{
    unsigned spare_segments = reclaimer->eviction_host->spare_segments;
    unsigned number = log_partition_number(partition);
    unsigned round = value ? EVICTION_HOST_LAST_ROUND : 0;
    uint32_t size = record_size(record);

    int rc = log_prepare(partition, stream, size, spare_segments);
    if (rc != -ENOSPC)
        return rc;

    reclaimer->waiters++;
    while (rc == -ENOSPC) {
        log_unlock(partition);
        bool has_room = make_room(reclaimer, round, value, spare_segments);
        log_lock_number(reclaimer->log, number);

        /* The value, or failed devices, may have left room for no more than the spare. After that
         * the value loses its start. */
        if (!has_room && spare_segments)
            spare_segments = 0;
        else if (!has_room && value)
            value = NULL;
        else if (!has_room)
            break;
        round += reclaimer->is_inline;
        rc = log_prepare(partition, stream, size, spare_segments);
    }
    reclaimer->waiters--;
    return rc < 0 ? -ENODEV : 0;
}

static bool lacks_segments(struct reclaimer *reclaimer)
{
    uint64_t room = log_free_segments(reclaimer->log);

    if (reclaimer->huge_values)
        return reclaimer->waiters && room <= reclaimer->eviction_host->spare_segments;
    return room < kept_segments(reclaimer);
}

/* The rounds limit reinsertion after a run of evictions that gained little. */
static bool evict_ahead(struct reclaimer *reclaimer)
{
    struct object_map *map = reclaimer->object_map;
    bool lacks_slots = index_count_estimate(map->index) > index_limit(map->index);

    if (!lacks_slots && !lacks_segments(reclaimer)) {
        reclaimer->round = 0;
        reclaimer->gained_bytes = 0;
        return false;
    }
    if (!has_sealed_segment(reclaimer) || !volume_usable(map->table->volume))
        return false;
    if (reclaimer->gained_bytes >= map->segment_bytes) {
        reclaimer->round = 0;
        reclaimer->gained_bytes = 0;
    }

    unsigned round = reclaimer->huge_values ? EVICTION_HOST_LAST_ROUND : reclaimer->round++;
    return lacks_slots ? evict_for_index(reclaimer, round)
                       : evict(reclaimer, round, NULL, COUNT_EVICTED_OBJECTS);
}

bool reclaimer_step(struct reclaimer *reclaimer)
{
    pthread_mutex_lock(&reclaimer->lock);
    collect_all(reclaimer);
    bool has_evicted = !reclaimer->is_inline && evict_ahead(reclaimer);
    pthread_mutex_unlock(&reclaimer->lock);
    return has_evicted;
}

/* ---- Freeing many segments at once ---- */

/* The caller has taken their records out of the index. */
static void release_reclaiming(struct reclaimer *reclaimer)
{
    struct segment_table *table = reclaimer->object_map->table;

    for (uint32_t slot = 0; slot < table->slots; slot++) {
        struct segment *segment = &table->segments[slot];

        if (segment->state != SEGMENT_FREE && segment->reclaiming) {
            log_release(reclaimer->log, segment);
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

static void adapt_to_devices(struct reclaimer *reclaimer)
{
    struct object_map *map = reclaimer->object_map;
    bool any_unreadable = false;
    bool any_beyond_parity = false;

    for (uint32_t slot = 0; slot < map->table->slots; slot++) {
        struct segment *segment = &map->table->segments[slot];
        uint64_t lost = lost_chunks(map->table, segment);

        if (lost && is_unreadable(segment, lost)) {
            log_begin_release(reclaimer->log, segment);
            any_unreadable = true;
        } else if (lost) {
            log_seal(reclaimer->log, segment);
            any_beyond_parity |= count_bits(lost) > segment->ec.parity;
        }
    }
    if (any_unreadable) {
        (void)journal_commit(map->journal);
        count(counters_of(reclaimer), COUNT_LOST_OBJECTS, object_map_unlink_reclaiming(map));
        release_reclaiming(reclaimer);
    }

    /* One pass now spares a pass for each of these segments when it is reclaimed. */
    if (any_beyond_parity)
        object_map_drop_unreadable(map);
}

void reclaimer_adapt_to_devices(struct reclaimer *reclaimer)
{
    const struct volume *volume = reclaimer->object_map->table->volume;

    pthread_mutex_lock(&reclaimer->lock);
    if (volume && reclaimer->usable_members != volume_usable(volume)) {
        reclaimer->usable_members = volume_usable(volume);
        adapt_to_devices(reclaimer);
    }
    pthread_mutex_unlock(&reclaimer->lock);
}

/* A segment that is spared for its readers gets a tombstone for each of its objects instead. */
void reclaimer_clear(struct reclaimer *reclaimer)
{
    struct object_map *map = reclaimer->object_map;

    pthread_mutex_lock(&reclaimer->lock);
    for (uint32_t slot = 0; slot < map->table->slots; slot++) {
        struct segment *segment = &map->table->segments[slot];
        if (segment->state == SEGMENT_FREE)
            continue;

        log_seal(reclaimer->log, segment);
        if (bar_readers(segment))
            log_begin_release(reclaimer->log, segment);
    }
    (void)journal_commit(map->journal);

    object_map_clear(map);
    release_reclaiming(reclaimer);
    atomic_store_explicit(&reclaimer->full, false, memory_order_relaxed);
    pthread_mutex_unlock(&reclaimer->lock);
}
