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

static struct counters *counters_of(const struct intake *intake)
{
    return &intake->catalog->services->counters;
}

static uint64_t bytes_of(const struct record *record)
{
    return (uint64_t)record->key_size + record->value_size;
}

/* Under the space's lock, as is the next. */
static void note_time(struct intake *intake, uint32_t now)
{
    uint64_t written_bytes = 0;

    for (enum counter kind = COUNT_VALUE_BYTES_WRITTEN;
         intake->has_write_budget && kind <= COUNT_REBUILD_BYTES_WRITTEN; kind++)
        written_bytes += counters_total(counters_of(intake), kind);
    admission_set_time(intake->admission, now, written_bytes);
}

static enum admission_decision consult(struct intake *intake, struct candidate *candidate)
{
    candidate->has_free_space = !space_is_full(intake->space);

    enum admission_decision verdict = admission_decide(intake->admission, candidate);
    if (candidate->is_ghost_hit)
        count(counters_of(intake), COUNT_GHOST_HITS, 1);
    return verdict;
}

static int judge(struct intake *intake, const struct drain *drain, const struct record *record,
                 unsigned hits)
{
    if (drain->mode == DRAIN_TO_FLUSH)
        return FATE_LOG;

    struct candidate candidate = {.hash = record->hash,
                                  .bytes = bytes_of(record),
                                  .hits = hits,
                                  .seconds_left = record->expiry ? record->expiry - drain->now : 0,
                                  .seconds_waited = drain->seconds_waited};
    enum admission_decision verdict = consult(intake, &candidate);
    return verdict == DECISION_ADMIT ? FATE_LOG : (int)refusal_counters[verdict];
}

static int decide(struct intake *intake, const struct drain *drain, const struct record *record,
                  uint64_t origin, unsigned hits)
{
    if (is_expired(record->expiry, drain->now))
        return COUNT_EXPIRED_OBJECTS;
    if (drain->mode == DRAIN_EXPIRED)
        return FATE_STAY;
    return origin ? FATE_BACK_TO_ORIGIN : judge(intake, drain, record, hits);
}

/* The append happens under the index lock. Were the key deleted between a check and the append, the
 * record would reach flash with nobody obliged to invalidate it. */
static void move_to_log(struct intake *intake, const struct index_entry *found,
                        const struct record *record, unsigned stream)
{
    struct appended appended = space_append(intake->space, stream, record);

    steward_note_written(intake->space->steward, record, appended);
    appended.segment->live++;
    index_update(intake->catalog->index, found,
                 catalog_segment_place(intake->catalog, appended.segment, appended.span), 0);
}

/* One that proved hot is copied again at its next hit. Any other must earn that anew, but the
 * policy is not to think that it was never hit. */
static unsigned hits_after_copy(unsigned hits_of_copy)
{
    return hits_of_copy ? INDEX_MAX_HITS : 1;
}

/* Returns false if the entry stays. */
static bool settle(struct intake *intake, const struct drain *drain, struct fifo_entry *entry)
{
    struct catalog *catalog = intake->catalog;
    uint64_t place = catalog_fifo_place(catalog, entry);
    struct index_entry found;

    if (!index_find(catalog->index, entry->hash, &found) || found.place != place)
        return true;

    struct record record = record_parse(entry->record);
    record.hash = entry->hash;
    uint64_t origin = atomic_load_explicit(&entry->origin, memory_order_relaxed);
    int fate = decide(intake, drain, &record, origin, found.hits);
    if (fate == FATE_STAY)
        return false;

    unsigned stream =
        fate == FATE_LOG ? stream_selector_choose(&intake->space->sorter, record.expiry, drain->now)
                         : 0;
    if (fate == FATE_LOG && space_prepare(intake->space, stream, &record) < 0)
        fate = COUNT_LOST_OBJECTS;

    index_lock(catalog->index, record.hash);
    if (!index_find(catalog->index, record.hash, &found) || found.place != place)
        fate = FATE_STAY;
    else if (fate == FATE_LOG)
        move_to_log(intake, &found, &record, stream);
    else if (fate == FATE_BACK_TO_ORIGIN)
        index_update(catalog->index, &found, origin, hits_after_copy(found.hits));
    else
        catalog_drop_locked(catalog, &found, (enum counter)fate);
    index_unlock(catalog->index, record.hash);

    if (fate == COUNT_REJECTED_OBJECTS)
        count(counters_of(intake), COUNT_REJECTED_BYTES, bytes_of(&record));
    return true;
}

static int64_t add_to_copied(struct intake *intake, int64_t bytes)
{
    return atomic_fetch_add_explicit(&intake->copied_bytes, bytes, memory_order_relaxed);
}

static void earn_copies(struct intake *intake, uint64_t drained_bytes)
{
    int64_t copied = atomic_load_explicit(&intake->copied_bytes, memory_order_relaxed);

    if (copied > 0)
        add_to_copied(intake, -MIN(copied, (int64_t)(drained_bytes / COPY_SHARE)));
}

/* Under the space's lock. Returns whether it freed anything. */
static bool drain_batch(struct intake *intake, enum drain_mode mode, uint64_t limit)
{
    struct catalog *catalog = intake->catalog;
    struct drain drain = {.mode = mode, .now = clock_now(&catalog->services->clock)};
    uint64_t end = fifo_batch_end(catalog->fifo);
    struct fifo_entry *entry = NULL;

    end = MIN(end, limit);
    drain.seconds_waited = fifo_measure_wait(catalog->fifo, drain.now);
    space_collect(intake->space, drain.now);
    note_time(intake, drain.now);

    while ((entry = fifo_oldest(catalog->fifo, end)) && settle(intake, &drain, entry)) {
        fifo_pop(catalog->fifo, entry);
        for (const struct fifo_entry *next = NULL; (next = fifo_look_ahead(catalog->fifo));) {
            index_prefetch(catalog->index, next->hash);
            admission_prefetch(intake->admission, next->hash);
        }
    }
    uint64_t freed_bytes = fifo_release(catalog->fifo, &catalog->services->grace);
    earn_copies(intake, freed_bytes);
    return freed_bytes > 0;
}

void intake_make_index_room(struct intake *intake, uint64_t hash)
{
    struct catalog *catalog = intake->catalog;
    struct index_entry found;

    if (!catalog_is_full(catalog) || index_find(catalog->index, hash, &found))
        return;

    pthread_mutex_lock(&intake->space->lock);
    space_relieve_index(intake->space);
    pthread_mutex_unlock(&intake->space->lock);
}

static enum admission_decision judge_at_once(struct intake *intake, const struct record *record,
                                             uint64_t bytes, bool is_recalled)
{
    uint32_t now = clock_now(&intake->catalog->services->clock);
    struct index_entry found;
    struct candidate candidate = {
        .hash = record->hash,
        .bytes = bytes,
        .hits = index_find(intake->catalog->index, record->hash, &found) ? found.hits : 0,
        .seconds_left = record->expiry ? MAX(record->expiry, now + 1) - now : 0,
        .is_ghost_hit = is_recalled,
    };

    pthread_mutex_lock(&intake->space->lock);
    space_collect(intake->space, now);
    note_time(intake, now);
    enum admission_decision verdict = consult(intake, &candidate);
    pthread_mutex_unlock(&intake->space->lock);
    return verdict;
}

static void note_set(struct intake *intake, const struct record *record, uint64_t bytes)
{
    uint32_t now = record->expiry ? clock_now(&intake->catalog->services->clock) : 0;

    admission_on_set(intake->admission, record->hash, bytes,
                     record->expiry - MIN(now, record->expiry));
}

enum admission_decision intake_judge(struct intake *intake, const struct record *record,
                                     uint64_t bytes)
{
    note_set(intake, record, bytes);
    return judge_at_once(intake, record, bytes,
                         admission_take_ghost_hit(intake->admission, record->hash));
}

void intake_note_rest(struct intake *intake, uint64_t bytes, enum admission_decision verdict)
{
    pthread_mutex_lock(&intake->space->lock);
    admission_on_remainder(intake->admission, bytes, verdict);
    pthread_mutex_unlock(&intake->space->lock);
}

int intake_refuse(struct intake *intake, uint64_t hash, uint64_t bytes,
                  enum admission_decision verdict, const struct watch *condition)
{
    int rc = catalog_remove(intake->catalog, hash, condition, COUNT_REPLACED_OBJECTS);
    if (rc < 0)
        return rc;

    count(counters_of(intake), refusal_counters[verdict], 1);
    if (verdict == DECISION_REJECT)
        count(counters_of(intake), COUNT_REJECTED_BYTES, bytes);
    return 0;
}

/* The condition is checked before the append, or a crash could make a refused value the key's. */
int intake_publish(struct intake *intake, unsigned stream, const struct record *record,
                   const struct watch *condition)
{
    struct catalog *catalog = intake->catalog;

    if (!catalog_begin_change(catalog, record->hash, condition))
        return -ECANCELED;

    struct appended appended = space_append(intake->space, stream, record);
    uint64_t place = catalog_segment_place(catalog, appended.segment, appended.span);
    catalog_publish(catalog, record->hash,
                    record->kind == RECORD_HEAD ? place_mark_head(place) : place);
    steward_note_written(intake->space->steward, record, appended);
    catalog_end_change(catalog, record->hash);
    return 0;
}

/* -ENODEV: no device is left. */
static int set_in_log(struct intake *intake, const struct record *record,
                      const struct watch *condition)
{
    struct space *space = intake->space;
    uint32_t now = record->expiry ? clock_now(&intake->catalog->services->clock) : 0;

    pthread_mutex_lock(&space->lock);
    unsigned stream = stream_selector_choose(&space->sorter, record->expiry, now);
    int rc = space_prepare(space, stream, record);
    if (rc == 0)
        rc = intake_publish(intake, stream, record, condition);
    pthread_mutex_unlock(&space->lock);
    return rc;
}

static int set_in_fifo(struct intake *intake, const struct record *record,
                       const struct watch *condition)
{
    struct catalog *catalog = intake->catalog;
    struct fifo_entry *entry = NULL;

    while (!(entry = fifo_push(catalog->fifo, record))) {
        pthread_mutex_lock(&intake->space->lock);
        if (!fifo_has_room(catalog->fifo, record))
            drain_batch(intake, DRAIN_FOR_ROOM, UINT64_MAX);
        pthread_mutex_unlock(&intake->space->lock);
    }

    if (!catalog_begin_change(catalog, record->hash, condition)) {
        atomic_store_explicit(&entry->origin, 0, memory_order_release);
        return -ECANCELED;
    }
    catalog_publish(catalog, record->hash, catalog_fifo_place(catalog, entry));
    catalog_end_change(catalog, record->hash);
    return 0;
}

static int set_past_fifo(struct intake *intake, const struct record *record,
                         const struct watch *condition)
{
    enum admission_decision verdict = intake_judge(intake, record, bytes_of(record));
    if (verdict != DECISION_ADMIT)
        return intake_refuse(intake, record->hash, bytes_of(record), verdict, condition);

    int rc = set_in_log(intake, record, condition);
    if (rc == -ENODEV) {
        rc = catalog_remove(intake->catalog, record->hash, condition, COUNT_REPLACED_OBJECTS);
        count(counters_of(intake), COUNT_LOST_OBJECTS, rc == 0);
    }
    return rc;
}

int intake_set(struct intake *intake, const struct record *record, const struct watch *condition)
{
    index_prefetch(intake->catalog->index, record->hash);
    intake_make_index_room(intake, record->hash);
    if (!fifo_accepts(intake->catalog->fifo, record))
        return set_past_fifo(intake, record, condition);

    note_set(intake, record, bytes_of(record));
    if (admission_take_ghost_hit(intake->admission, record->hash) &&
        judge_at_once(intake, record, bytes_of(record), true) == DECISION_ADMIT) {
        int rc = set_in_log(intake, record, condition);
        if (rc != -ENODEV)
            return rc;
    }
    return set_in_fifo(intake, record, condition);
}

static bool may_copy(struct intake *intake, const struct record *record)
{
    static _Thread_local unsigned turn;
    int64_t allowance = (int64_t)(intake->catalog->fifo_bytes / COPY_SHARE);

    if (!space_is_full(intake->space))
        return true;
    if (atomic_load_explicit(&intake->copied_bytes, memory_order_relaxed) >= allowance)
        return hash_mix(++turn) % COPY_SAMPLE == 0;

    add_to_copied(intake, record_size(record));
    return true;
}

void intake_offer_copy(struct intake *intake, const struct record *record, struct sighting sighting)
{
    struct catalog *catalog = intake->catalog;

    if (!fifo_accepts_copy(catalog->fifo, record) || !may_copy(intake, record))
        return;

    struct fifo_entry *copy = fifo_try_push(catalog->fifo, record);
    if (copy && catalog_try_shadow(catalog, sighting, copy))
        count(counters_of(intake), COUNT_DRAM_COPIES, 1);
    else if (!copy && !intake->wants_room && !atomic_exchange(&intake->wants_room, true))
        doorbell_ring(intake->doorbell);
}

static bool drain_one_batch(struct intake *intake, enum drain_mode mode, uint64_t limit)
{
    pthread_mutex_lock(&intake->space->lock);
    bool has_more = drain_batch(intake, mode, limit);
    pthread_mutex_unlock(&intake->space->lock);
    return has_more;
}

void intake_tidy(struct intake *intake)
{
    uint64_t head = fifo_head(intake->catalog->fifo);

    if (intake->wants_room) {
        if (fifo_is_crowded(intake->catalog->fifo))
            drain_one_batch(intake, DRAIN_FOR_ROOM, head);
        intake->wants_room = false;
    }
    while (drain_one_batch(intake, DRAIN_EXPIRED, head))
        continue;
}

void intake_flush(struct intake *intake)
{
    uint64_t head = fifo_head(intake->catalog->fifo);

    while (drain_one_batch(intake, DRAIN_TO_FLUSH, head))
        continue;
}
