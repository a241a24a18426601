#include "engine/write/insert.h"

#include <errno.h>

enum drain_mode {
    DRAIN_FOR_ROOM,
    DRAIN_EXPIRED,
    DRAIN_TO_FLUSH,
};

/* While admission filters, each copy shortens the time that new objects have to earn a hit. So
 * copies get one part in COPY_SHARE of the FIFO, and beyond that one hit in COPY_SAMPLE makes one:
 * the hottest objects still find their way in, and fill the FIFO if nothing is being set. */
enum { COPY_SHARE = 16, COPY_SAMPLE = 64 };

struct drain {
    enum drain_mode mode;
    uint32_t now;
    uint32_t seconds_waited;
};

/* What becomes of an object at the FIFO's tail: it is dropped for a reason, or else one of these.
 */
enum { FATE_LOG = COUNTER_KINDS, FATE_BACK_TO_ORIGIN, FATE_STAY };

static const enum counter refusal_counters[] = {
    [DECISION_REJECT] = COUNT_REJECTED_OBJECTS,
    [DECISION_SHORT_LIVED] = COUNT_SHORT_LIVED_OBJECTS,
    [DECISION_OVER_BUDGET] = COUNT_OVER_BUDGET_OBJECTS,
};

static struct counters *counters_of(const struct write_path *write_path)
{
    return &write_path->object_map->env->counters;
}

static uint64_t bytes_of(const struct record *record)
{
    return (uint64_t)record->key_size + record->value_size;
}

/* Under the space's lock, as is the next. */
static void note_time(struct write_path *write_path, uint32_t now)
{
    uint64_t written_bytes = 0;

    for (enum counter kind = COUNT_VALUE_BYTES_WRITTEN;
         write_path->has_write_budget && kind <= COUNT_REBUILD_BYTES_WRITTEN; kind++)
        written_bytes += counters_total(counters_of(write_path), kind);
    admission_set_time(write_path->admission, 0, now, written_bytes);
}

static enum admission_decision consult(struct write_path *write_path, struct candidate *candidate)
{
    candidate->has_free_space = !allocator_is_full(write_path->allocator);

    enum admission_decision verdict = admission_decide(write_path->admission, 0, candidate);
    if (candidate->is_ghost_hit)
        count(counters_of(write_path), COUNT_GHOST_HITS, 1);
    return verdict;
}

static int judge(struct write_path *write_path, const struct drain *drain,
                 const struct record *record, unsigned hits)
{
    if (drain->mode == DRAIN_TO_FLUSH)
        return FATE_LOG;

    struct candidate candidate = {.hash = record->hash,
                                  .bytes = bytes_of(record),
                                  .hits = hits,
                                  .seconds_left = record->expiry ? record->expiry - drain->now : 0,
                                  .seconds_waited = drain->seconds_waited};
    enum admission_decision verdict = consult(write_path, &candidate);
    return verdict == DECISION_ADMIT ? FATE_LOG : (int)refusal_counters[verdict];
}

static int decide(struct write_path *write_path, const struct drain *drain,
                  const struct record *record, uint64_t origin, unsigned hits)
{
    if (is_expired(record->expiry, drain->now))
        return COUNT_EXPIRED_OBJECTS;
    if (drain->mode == DRAIN_EXPIRED)
        return FATE_STAY;
    return origin ? FATE_BACK_TO_ORIGIN : judge(write_path, drain, record, hits);
}

/* The append happens under the index lock. Were the key deleted between a check and the append, the
 * record would reach flash with nobody obliged to invalidate it. */
static void move_to_log(struct write_path *write_path, const struct index_entry *found,
                        const struct record *record, unsigned stream)
{
    struct appended appended = allocator_append(write_path->allocator, stream, record);

    eviction_host_on_written(write_path->allocator->eviction_host, record, appended);
    appended.segment->live++;
    index_update(
        write_path->object_map->index, found,
        object_map_segment_location(write_path->object_map, appended.segment, appended.span), 0);
}

/* One that proved hot is copied again at its next hit. Any other must earn that anew, but the
 * policy is not to think that it was never hit. */
static unsigned hits_after_copy(unsigned hits_of_copy)
{
    return hits_of_copy ? INDEX_MAX_HITS : 1;
}

/* Returns false if the entry stays. */
static bool settle(struct write_path *write_path, const struct drain *drain,
                   struct fifo_entry *entry)
{
    struct object_map *object_map = write_path->object_map;
    uint64_t location = object_map_fifo_location(object_map, entry);
    struct index_entry found;

    if (!index_find(object_map->index, entry->hash, &found) || found.location != location)
        return true;

    struct record record = record_parse(entry->record);
    record.hash = entry->hash;
    uint64_t origin = atomic_load_explicit(&entry->origin, memory_order_relaxed);
    int fate = decide(write_path, drain, &record, origin, found.hits);
    if (fate == FATE_STAY)
        return false;

    unsigned stream = fate == FATE_LOG ? stream_selector_choose(&write_path->allocator->sorter,
                                                                record.expiry, drain->now)
                                       : 0;
    if (fate == FATE_LOG && allocator_prepare(write_path->allocator, stream, &record) < 0)
        fate = COUNT_LOST_OBJECTS;

    index_lock(object_map->index, record.hash);
    if (!index_find(object_map->index, record.hash, &found) || found.location != location)
        fate = FATE_STAY;
    else if (fate == FATE_LOG)
        move_to_log(write_path, &found, &record, stream);
    else if (fate == FATE_BACK_TO_ORIGIN)
        index_update(object_map->index, &found, origin, hits_after_copy(found.hits));
    else
        object_map_drop_locked(object_map, &found, (enum counter)fate);
    index_unlock(object_map->index, record.hash);

    if (fate == COUNT_REJECTED_OBJECTS)
        count(counters_of(write_path), COUNT_REJECTED_BYTES, bytes_of(&record));
    return true;
}

static int64_t add_to_copied(struct write_path *write_path, int64_t bytes)
{
    return atomic_fetch_add_explicit(&write_path->copied_bytes, bytes, memory_order_relaxed);
}

static void earn_copies(struct write_path *write_path, uint64_t drained_bytes)
{
    int64_t copied = atomic_load_explicit(&write_path->copied_bytes, memory_order_relaxed);

    if (copied > 0)
        add_to_copied(write_path, -MIN(copied, (int64_t)(drained_bytes / COPY_SHARE)));
}

/* Under the space's lock. Returns whether it freed anything. */
static bool drain_batch(struct write_path *write_path, enum drain_mode mode, uint64_t limit)
{
    struct object_map *object_map = write_path->object_map;
    struct drain drain = {.mode = mode, .now = clock_now(&object_map->env->clock)};
    uint64_t end = fifo_batch_end(object_map->fifo);
    struct fifo_entry *entry = NULL;

    end = MIN(end, limit);
    drain.seconds_waited = fifo_measure_wait(object_map->fifo, drain.now);
    allocator_collect(write_path->allocator, drain.now);
    note_time(write_path, drain.now);

    while ((entry = fifo_oldest(object_map->fifo, end)) && settle(write_path, &drain, entry)) {
        fifo_pop(object_map->fifo, entry);
        for (const struct fifo_entry *next = NULL; (next = fifo_look_ahead(object_map->fifo));) {
            index_prefetch(object_map->index, next->hash);
            admission_prefetch(write_path->admission, next->hash);
        }
    }
    uint64_t freed_bytes = fifo_release(object_map->fifo, &object_map->env->grace);
    earn_copies(write_path, freed_bytes);
    return freed_bytes > 0;
}

void write_path_make_index_room(struct write_path *write_path, uint64_t hash)
{
    struct object_map *object_map = write_path->object_map;
    struct index_entry found;

    if (!object_map_is_full(object_map) || index_find(object_map->index, hash, &found))
        return;

    pthread_mutex_lock(&write_path->allocator->lock);
    allocator_evict_for_index(write_path->allocator);
    pthread_mutex_unlock(&write_path->allocator->lock);
}

static enum admission_decision judge_at_once(struct write_path *write_path,
                                             const struct record *record, uint64_t bytes,
                                             bool is_recalled)
{
    uint32_t now = clock_now(&write_path->object_map->env->clock);
    struct index_entry found;
    struct candidate candidate = {
        .hash = record->hash,
        .bytes = bytes,
        .hits = index_find(write_path->object_map->index, record->hash, &found) ? found.hits : 0,
        .seconds_left = record->expiry ? MAX(record->expiry, now + 1) - now : 0,
        .is_ghost_hit = is_recalled,
    };

    pthread_mutex_lock(&write_path->allocator->lock);
    allocator_collect(write_path->allocator, now);
    note_time(write_path, now);
    enum admission_decision verdict = consult(write_path, &candidate);
    pthread_mutex_unlock(&write_path->allocator->lock);
    return verdict;
}

static void note_set(struct write_path *write_path, const struct record *record, uint64_t bytes)
{
    uint32_t now = record->expiry ? clock_now(&write_path->object_map->env->clock) : 0;

    admission_on_set(write_path->admission, record->hash, bytes,
                     record->expiry - MIN(now, record->expiry));
}

enum admission_decision write_path_judge(struct write_path *write_path, const struct record *record,
                                         uint64_t bytes)
{
    note_set(write_path, record, bytes);
    return judge_at_once(write_path, record, bytes,
                         admission_take_ghost_hit(write_path->admission, record->hash));
}

void write_path_note_rest(struct write_path *write_path, uint64_t bytes,
                          enum admission_decision verdict)
{
    pthread_mutex_lock(&write_path->allocator->lock);
    admission_on_remainder(write_path->admission, 0, bytes, verdict);
    pthread_mutex_unlock(&write_path->allocator->lock);
}

int write_path_refuse(struct write_path *write_path, uint64_t hash, uint64_t bytes,
                      enum admission_decision verdict, const struct watch *condition)
{
    int rc = object_map_remove(write_path->object_map, hash, condition, COUNT_REPLACED_OBJECTS);
    if (rc < 0)
        return rc;

    count(counters_of(write_path), refusal_counters[verdict], 1);
    if (verdict == DECISION_REJECT)
        count(counters_of(write_path), COUNT_REJECTED_BYTES, bytes);
    return 0;
}

/* The condition is checked before the append, or a crash could make a refused value the key's. */
int write_path_publish(struct write_path *write_path, unsigned stream, const struct record *record,
                       const struct watch *condition)
{
    struct object_map *object_map = write_path->object_map;

    if (!object_map_begin_change(object_map, record->hash, condition))
        return -ECANCELED;

    struct appended appended = allocator_append(write_path->allocator, stream, record);
    uint64_t location = object_map_segment_location(object_map, appended.segment, appended.span);
    object_map_publish(object_map, record->hash,
                       record->kind == RECORD_MANIFEST ? location_flag_manifest(location)
                                                       : location);
    eviction_host_on_written(write_path->allocator->eviction_host, record, appended);
    object_map_end_change(object_map, record->hash);
    return 0;
}

/* -ENODEV: no device is left. */
static int set_in_log(struct write_path *write_path, const struct record *record,
                      const struct watch *condition)
{
    struct allocator *allocator = write_path->allocator;
    uint32_t now = record->expiry ? clock_now(&write_path->object_map->env->clock) : 0;

    pthread_mutex_lock(&allocator->lock);
    unsigned stream = stream_selector_choose(&allocator->sorter, record->expiry, now);
    int rc = allocator_prepare(allocator, stream, record);
    if (rc == 0)
        rc = write_path_publish(write_path, stream, record, condition);
    pthread_mutex_unlock(&allocator->lock);
    return rc;
}

static int set_in_fifo(struct write_path *write_path, const struct record *record,
                       const struct watch *condition)
{
    struct object_map *object_map = write_path->object_map;
    struct fifo_entry *entry = NULL;

    while (!(entry = fifo_push(object_map->fifo, record))) {
        pthread_mutex_lock(&write_path->allocator->lock);
        if (!fifo_has_room(object_map->fifo, record))
            drain_batch(write_path, DRAIN_FOR_ROOM, UINT64_MAX);
        pthread_mutex_unlock(&write_path->allocator->lock);
    }

    if (!object_map_begin_change(object_map, record->hash, condition)) {
        atomic_store_explicit(&entry->origin, 0, memory_order_release);
        return -ECANCELED;
    }
    object_map_publish(object_map, record->hash, object_map_fifo_location(object_map, entry));
    object_map_end_change(object_map, record->hash);
    return 0;
}

static int set_past_fifo(struct write_path *write_path, const struct record *record,
                         const struct watch *condition)
{
    enum admission_decision verdict = write_path_judge(write_path, record, bytes_of(record));
    if (verdict != DECISION_ADMIT)
        return write_path_refuse(write_path, record->hash, bytes_of(record), verdict, condition);

    int rc = set_in_log(write_path, record, condition);
    if (rc == -ENODEV) {
        rc = object_map_remove(write_path->object_map, record->hash, condition,
                               COUNT_REPLACED_OBJECTS);
        count(counters_of(write_path), COUNT_LOST_OBJECTS, rc == 0);
    }
    return rc;
}

int write_path_set(struct write_path *write_path, const struct record *record,
                   const struct watch *condition)
{
    index_prefetch(write_path->object_map->index, record->hash);
    write_path_make_index_room(write_path, record->hash);
    if (!fifo_accepts(write_path->object_map->fifo, record))
        return set_past_fifo(write_path, record, condition);

    note_set(write_path, record, bytes_of(record));
    if (admission_take_ghost_hit(write_path->admission, record->hash) &&
        judge_at_once(write_path, record, bytes_of(record), true) == DECISION_ADMIT) {
        int rc = set_in_log(write_path, record, condition);
        if (rc != -ENODEV)
            return rc;
    }
    return set_in_fifo(write_path, record, condition);
}

static bool may_copy(struct write_path *write_path, const struct record *record)
{
    static _Thread_local unsigned turn;
    int64_t allowance = (int64_t)(write_path->object_map->fifo_bytes / COPY_SHARE);

    if (!allocator_is_full(write_path->allocator))
        return true;
    if (atomic_load_explicit(&write_path->copied_bytes, memory_order_relaxed) >= allowance)
        return hash_mix(++turn) % COPY_SAMPLE == 0;

    add_to_copied(write_path, record_size(record));
    return true;
}

void write_path_offer_copy(struct write_path *write_path, const struct record *record,
                           struct record_ref record_ref)
{
    struct object_map *object_map = write_path->object_map;

    if (!fifo_accepts_copy(object_map->fifo, record) || !may_copy(write_path, record))
        return;

    struct fifo_entry *copy = fifo_try_push(object_map->fifo, record);
    if (copy && object_map_try_shadow(object_map, record_ref, copy))
        count(counters_of(write_path), COUNT_DRAM_COPIES, 1);
    else if (!copy && !write_path->wants_room && !atomic_exchange(&write_path->wants_room, true))
        notifier_signal(write_path->notifier);
}

static bool drain_one_batch(struct write_path *write_path, enum drain_mode mode, uint64_t limit)
{
    pthread_mutex_lock(&write_path->allocator->lock);
    bool has_more = drain_batch(write_path, mode, limit);
    pthread_mutex_unlock(&write_path->allocator->lock);
    return has_more;
}

void write_path_tidy(struct write_path *write_path)
{
    uint64_t head = fifo_head(write_path->object_map->fifo);

    if (write_path->wants_room) {
        if (fifo_is_crowded(write_path->object_map->fifo))
            drain_one_batch(write_path, DRAIN_FOR_ROOM, head);
        write_path->wants_room = false;
    }
    while (drain_one_batch(write_path, DRAIN_EXPIRED, head))
        continue;
}

void write_path_flush(struct write_path *write_path)
{
    uint64_t head = fifo_head(write_path->object_map->fifo);

    while (drain_one_batch(write_path, DRAIN_TO_FLUSH, head))
        continue;
}
