#include "engine/write/demote.h"

#include "engine/write/fragment_writer.h"

/* The index buckets of so many entries are fetched from memory ahead of their turn. */
enum { LOOK_AHEAD_ENTRIES = 12 };

enum drain_mode { DRAIN_FOR_ROOM, DRAIN_TO_FLUSH, DRAIN_WRITE_BEHIND };

struct drain {
    struct write_path *path;
    struct log_partition *partition; /* locked */
    enum drain_mode mode;
    uint32_t now;
    uint32_t seconds_waited;
};

/* One live entry in the hands of a drain. */
struct demotion {
    struct dram_entry *entry;
    struct index_entry found;
    struct record record;
    struct shared_buffer *external;
    struct dram_action action;
    bool writes;
    unsigned stream;
    enum counter reason; /* if it is dropped */
};

/* Sets `action`, `writes` and `reason`. */
static void decide(const struct drain *drain, struct demotion *demotion)
{
    struct write_path *path = drain->path;
    struct dram_object object = dram_entry_object(demotion->entry, demotion->found.hits);
    uint64_t state = dram_entry_state(demotion->entry);

    demotion->action = drain->mode == DRAIN_WRITE_BEHIND
                           ? (struct dram_action){.is_offered = true, .offered_hits = object.hits}
                           : dram_policy_on_tail(path->object_map->dram->policy, &object);
    demotion->reason = state & DRAM_WAS_WRITTEN ? COUNT_EVICTED_OBJECTS : COUNT_REJECTED_OBJECTS;

    /* Without devices, the log is the main queue. */
    if (drain->mode == DRAIN_TO_FLUSH || !path->object_map->journal)
        demotion->action.stays = false;

    demotion->writes = !object.is_clean && drain->mode == DRAIN_TO_FLUSH;
    if (demotion->writes || object.is_clean || !demotion->action.is_offered)
        return;

    struct candidate candidate = {
        .hash = object.hash,
        .bytes = record_object_bytes(&demotion->record),
        .hits = demotion->action.offered_hits,
        .seconds_left = demotion->record.expiry ? demotion->record.expiry - drain->now : 0,
        .seconds_waited = drain->seconds_waited,
        .standing = state & DRAM_IS_KEPT ? STANDING_INHERITED : STANDING_NONE,
    };
    enum admission_decision decision = flash_insert_decide(path, drain->partition, &candidate);
    demotion->writes = decision == DECISION_ADMIT;
    if (!(state & DRAM_WAS_WRITTEN))
        demotion->reason = flash_insert_refusal_counter(decision);
}

/* Appends the entry's record or manifest, which makes the entry clean. That happens under the index
 * lock: if the key could be deleted between the check and the append, the record would reach flash
 * and never get a tombstone. */
static void append_locked(struct write_path *path, struct log_partition *partition,
                          const struct demotion *demotion, const struct record *record)
{
    struct appended appended = flash_insert_append(path, partition, demotion->stream, record);

    if (dram_entry_state(demotion->entry) & DRAM_WAS_WRITTEN)
        count(write_path_counters(path), COUNT_REWRITTEN_BYTES,
              record_object_bytes(&demotion->record));
    eviction_host_on_written(path->reclaimer->eviction_host, record, appended);
    appended.segment->live++;
    dram_entry_set_flash_location(demotion->entry, flash_insert_location(path, record, appended));
}

/* The entry stays dirty if this fails. The drain's partition is released meanwhile. */
static void write_large(const struct drain *drain, struct demotion *demotion)
{
    struct write_path *path = drain->path;
    struct index *index = path->object_map->index;
    const struct record *record = &demotion->record;
    unsigned number = log_partition_number(drain->partition);
    struct log_partition *partition = NULL;
    struct fragment_writer writer;
    int rc = 0;

    log_unlock(drain->partition);
    fragment_writer_begin(&writer, path, record->expiry, record->value_size);
    while (rc >= 0 && writer.written_bytes < record->value_size)
        rc = fragment_writer_write(&writer, record->value + writer.written_bytes,
                                   record->value_size - writer.written_bytes);

    struct record manifest = rc < 0 ? *record : fragment_writer_manifest(&writer, record);
    if (rc >= 0 && fragment_writer_prepare(&writer, &manifest, &partition) == 0) {
        demotion->stream = writer.stream;
        index_lock(index, record->hash);
        writer.is_published = index_confirm(index, record->hash, &demotion->found);
        if (writer.is_published)
            append_locked(path, partition, demotion, &manifest);
        index_unlock(index, record->hash);
        log_unlock(partition);
    }
    fragment_writer_end(&writer);
    log_lock_number(path->reclaimer->log, number);
}

/* Does what may wait, before any index lock is taken. It clears `writes` if nothing is left to
 * append. */
static void prepare_write(const struct drain *drain, struct demotion *demotion)
{
    struct reclaimer *reclaimer = drain->path->reclaimer;

    demotion->reason = COUNT_LOST_OBJECTS;
    if (demotion->record.value_size > drain->path->limits->record_bytes) {
        write_large(drain, demotion);
        demotion->writes = false;
        return;
    }

    demotion->stream =
        stream_selector_choose(&reclaimer->streams, demotion->record.expiry, drain->now);
    demotion->writes = reclaimer_prepare_append(reclaimer, drain->partition, demotion->stream,
                                                &demotion->record, NULL) == 0;
}

/* Points the index at the object's new place, or drops it. `head` is NULL unless it is to stay. */
static void leave_segment_locked(const struct drain *drain, struct demotion *demotion,
                                 struct dram_head *head)
{
    struct object_map *map = drain->path->object_map;
    uint64_t state = dram_entry_state(demotion->entry);
    uint64_t new_state = (state & (DRAM_LOCATION_MASK | DRAM_WAS_WRITTEN | DRAM_IS_KEPT)) |
                         dram_state_of_class(demotion->action.class);
    struct dram_entry *copy = head ? dram_append(map->dram, head, DRAM_FOR_DRAIN, &demotion->record,
                                                 demotion->external, new_state)
                                   : NULL;

    if (copy || state & DRAM_LOCATION_MASK) {
        index_update(&demotion->found,
                     copy ? object_map_dram_location(map, copy) : state & DRAM_LOCATION_MASK,
                     demotion->action.hits);
        return;
    }

    object_map_drop_locked(map, &demotion->found, demotion->reason);
    dram_policy_on_drop(map->dram->policy, demotion->record.hash);
    if (demotion->reason == COUNT_REJECTED_OBJECTS)
        count(&map->env->counters, COUNT_REJECTED_BYTES, record_object_bytes(&demotion->record));
}

static void drop_expired(struct object_map *map, struct demotion *demotion)
{
    index_lock(map->index, demotion->record.hash);
    if (index_confirm(map->index, demotion->record.hash, &demotion->found))
        object_map_drop_locked(map, &demotion->found, COUNT_EXPIRED_OBJECTS);
    index_unlock(map->index, demotion->record.hash);
}

static void demote_entry(const struct drain *drain, struct demotion *demotion)
{
    struct object_map *map = drain->path->object_map;
    uint64_t hash = demotion->record.hash;

    if (!index_find(map->index, hash, &demotion->found) ||
        demotion->found.location != object_map_dram_location(map, demotion->entry))
        return;
    if (is_expired(demotion->record.expiry, drain->now)) {
        drop_expired(map, demotion);
        return;
    }

    uint64_t location = demotion->found.location;
    decide(drain, demotion);
    if (demotion->writes)
        prepare_write(drain, demotion);
    if (demotion->found.location != location ||
        (drain->mode == DRAIN_WRITE_BEHIND && !demotion->writes))
        return;

    struct dram_head *head = demotion->action.stays ? dram_lock_head(map->dram) : NULL;
    index_lock(map->index, hash);
    if (index_confirm(map->index, hash, &demotion->found)) {
        if (demotion->writes)
            append_locked(drain->path, drain->partition, demotion, &demotion->record);
        if (drain->mode != DRAIN_WRITE_BEHIND)
            leave_segment_locked(drain, demotion, head);
    }
    index_unlock(map->index, hash);
    if (head)
        dram_unlock_head(head);
}

static void prefetch_next(struct write_path *path, struct dram_claim *ahead)
{
    const struct dram_entry *entry = dram_next(ahead);

    if (entry) {
        index_prefetch_to_change(path->object_map->index, entry->hash);
        admission_prefetch(path->admission, entry->hash);
        prefetch(ahead->memory + ahead->offset,
                 MIN(ahead->end - ahead->offset, 4 * CACHE_LINE_BYTES));
    }
}

/* When it drains for room, it stops once it has passed a segment's worth of external values, so
 * that a segment full of those does not empty the tier at once. */
static void drain_claim(struct write_path *path, struct dram_claim *claim, enum drain_mode mode)
{
    uint32_t now = write_path_now(path);
    struct drain drain = {.path = path,
                          .partition = flash_insert_lock(path, now),
                          .mode = mode,
                          .now = now,
                          .seconds_waited = now - MIN(claim->segment->opened_at, now)};
    uint64_t most_external_bytes =
        mode == DRAIN_FOR_ROOM ? path->object_map->dram->arena->block_bytes : UINT64_MAX;
    struct dram_claim ahead = *claim;
    struct demotion demotion;

    for (unsigned i = 0; i < LOOK_AHEAD_ENTRIES; i++)
        prefetch_next(path, &ahead);
    for (uint64_t external_bytes = 0;
         external_bytes < most_external_bytes && (demotion.entry = dram_next(claim));) {
        prefetch_next(path, &ahead);
        demotion.external = dram_entry_read(demotion.entry, &demotion.record);
        external_bytes += demotion.external ? demotion.external->size : 0;
        demote_entry(&drain, &demotion);
    }
    log_unlock(drain.partition);
}

static void drain_and_release(struct write_path *path, struct dram_claim *claim)
{
    drain_claim(path, claim, path->flushes ? DRAIN_TO_FLUSH : DRAIN_FOR_ROOM);
    dram_release_drained(path->object_map->dram, claim, &path->object_map->env->grace);
}

bool demote_one_segment(struct write_path *path, unsigned *rounds)
{
    struct dram_tier *dram = path->object_map->dram;
    struct dram_claim claim;

    if (dram_claim_victim(dram, &claim))
        drain_and_release(path, &claim);
    else if (dram_is_empty(dram))
        return false;
    else
        thread_back_off(rounds);
    return true;
}

void demote_until_room(struct write_path *path)
{
    unsigned rounds = 0;

    path->wants_room = false;
    while (!dram_has_room(path->object_map->dram, 0) && demote_one_segment(path, &rounds))
        continue;
}

void demote_write_behind(struct write_path *path, uint32_t block)
{
    struct dram_tier *dram = path->object_map->dram;
    struct dram_claim claim;

    if (!dram_claim_block(dram, block, false, &claim))
        return;

    claim.offset = MAX(claim.offset, claim.segment->written_back);
    if (claim.offset < claim.end)
        drain_claim(path, &claim, DRAIN_WRITE_BEHIND);
    claim.segment->written_back = claim.end;
    dram_release(dram, &claim);
}

/* The queues go first, oldest to newest, which keeps the objects in order on flash. A drain that
 * began before the flush may still move objects to the main queue. The first pass over the blocks
 * waits for those drains, and the second takes what they moved. */
void demote_flush(struct write_path *path)
{
    struct dram_tier *dram = path->object_map->dram;
    uint32_t blocks = dram->arena->block_count;
    struct dram_claim claim;

    path->flushes++;
    for (enum dram_queue queue = DRAM_SMALL; queue < DRAM_QUEUES; queue++) {
        for (uint32_t i = 0; i < blocks && dram_claim_oldest(dram, queue, &claim); i++)
            drain_and_release(path, &claim);
    }
    for (uint32_t i = 0; i < 2 * blocks && !dram_is_empty(dram); i++) {
        if (dram_claim_block(dram, i % blocks, true, &claim))
            drain_and_release(path, &claim);
    }
    path->flushes--;
}
