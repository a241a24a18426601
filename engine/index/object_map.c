#include "engine/index/object_map.h"

#include <errno.h>
#include <stdlib.h>

struct dead_manifest {
    struct dead_manifest *next;
    struct record_ref record_ref;
};

/* Gets come here too, so it takes no lock. Without memory, the pieces wait for eviction. */
static void note_dead_manifest(struct object_map *object_map, struct record_ref manifest)
{
    struct dead_manifest *dead = malloc(sizeof *dead);
    if (!dead)
        return;

    *dead = (struct dead_manifest){object_map->dead_manifests, manifest};
    object_map->dead_manifest_count++;
    while (!atomic_compare_exchange_weak(&object_map->dead_manifests, &dead->next, dead))
        continue;
}

/* Only one thread pops, so the top cannot be freed and come back during the exchange. */
bool object_map_take_dead_manifest(struct object_map *object_map, struct record_ref *manifest)
{
    struct dead_manifest *dead = object_map->dead_manifests;

    while (dead && !atomic_compare_exchange_weak(&object_map->dead_manifests, &dead, dead->next))
        continue;
    if (!dead)
        return false;

    *manifest = dead->record_ref;
    object_map->dead_manifest_count--;
    free(dead);
    return true;
}

void object_map_free_dead_manifests(struct object_map *object_map)
{
    struct record_ref manifest;

    while (object_map_take_dead_manifest(object_map, &manifest))
        continue;
}

/* Letting go of a record takes two steps around the change of its slot.
 *
 * The journal is told before: once the slot has changed, a delete that finds nothing is
 * acknowledged. And `has_dead` is set before that, for a snapshot that the journal's entry
 * precedes. */
static void invalidate(struct object_map *object_map, uint64_t logged)
{
    if (!logged)
        return;

    struct segment_span segment_span = object_map_locate(object_map, logged);
    if (!segment_span.segment->has_dead)
        segment_span.segment->has_dead = true;
    journal_invalidate(object_map->journal, segment_span.segment->slot, segment_span.span.offset);
}

/* The segment is told after: one that counts as empty is reused without a look at the index. */
static void release(struct object_map *object_map, uint64_t logged, enum counter reason)
{
    count(&object_map->env->counters, reason, 1);
    if (!logged)
        return;

    struct segment *segment = object_map_locate(object_map, logged).segment;
    if (location_is_manifest(logged))
        note_dead_manifest(object_map,
                           (struct record_ref){.location = logged, .sequence = segment->sequence});
    if (atomic_fetch_sub(&segment->live, 1) == 1)
        object_map->has_empty_segment = true;
}

static void release_displaced(struct object_map *object_map, uint64_t logged)
{
    invalidate(object_map, logged);
    release(object_map, logged, COUNT_DISPLACED_OBJECTS);
}

static void insert(struct object_map *object_map, uint64_t hash, uint64_t location)
{
    /* A displaced FIFO entry is the drainer's to reuse from the moment that its slot changes. */
    atomic_uint *guard = grace_enter(&object_map->env->grace);
    uint64_t displaced = index_insert(object_map->index, hash, location);
    uint64_t logged = displaced ? object_map_log_location(object_map, displaced) : 0;
    grace_leave(guard);

    if (displaced)
        release_displaced(object_map, logged);
}

static void replace(struct object_map *object_map, const struct index_entry *old, uint64_t hash,
                    uint64_t location)
{
    /* On flash no key is at hand, and a collision passes for an overwrite. */
    bool is_another = object_map_is_in_fifo(object_map, old->location) &&
                      object_map_fifo_entry(object_map, old->location)->hash != hash;
    uint64_t logged = object_map_log_location(object_map, old->location);

    invalidate(object_map, logged);
    index_update(object_map->index, old, location, old->hits);
    release(object_map, logged, is_another ? COUNT_DISPLACED_OBJECTS : COUNT_REPLACED_OBJECTS);
}

bool object_map_begin_change(struct object_map *object_map, uint64_t hash,
                             const struct watch *condition)
{
    index_lock(object_map->index, hash);
    if (!condition || condition->is_intact)
        return true;

    index_unlock(object_map->index, hash);
    return false;
}

void object_map_end_change(struct object_map *object_map, uint64_t hash)
{
    watch_table_on_change(&object_map->watch_table, hash);
    index_unlock(object_map->index, hash);
}

void object_map_publish(struct object_map *object_map, uint64_t hash, uint64_t location)
{
    bool is_in_fifo = object_map_is_in_fifo(object_map, location);
    struct index_entry old;

    if (!is_in_fifo)
        object_map_locate(object_map, location).segment->live++;

    if (index_find(object_map->index, hash, &old))
        replace(object_map, &old, hash, location);
    else
        insert(object_map, hash, location);
    if (is_in_fifo)
        atomic_store_explicit(&object_map_fifo_entry(object_map, location)->origin, 0,
                              memory_order_release);
}

void object_map_restore(struct object_map *object_map, uint64_t hash, struct segment *segment,
                        struct span span)
{
    uint64_t displaced = index_insert(object_map->index, hash,
                                      object_map_segment_location(object_map, segment, span));

    atomic_store_explicit(&segment->live, segment->live + 1, memory_order_relaxed);
    if (displaced)
        release_displaced(object_map, displaced);
}

void object_map_drop_locked(struct object_map *object_map, const struct index_entry *entry,
                            enum counter reason)
{
    uint64_t logged = object_map_log_location(object_map, entry->location);

    invalidate(object_map, logged);
    index_remove(object_map->index, entry);
    release(object_map, logged, reason);
}

int object_map_remove(struct object_map *object_map, uint64_t hash, const struct watch *condition,
                      enum counter reason)
{
    struct index_entry entry;

    if (!object_map_begin_change(object_map, hash, condition))
        return -ECANCELED;

    if (index_find(object_map->index, hash, &entry))
        object_map_drop_locked(object_map, &entry, reason);
    object_map_end_change(object_map, hash);
    return 0;
}

/* Returns with the lock held, if the sighting is still true. */
static bool try_confirm(struct object_map *object_map, struct record_ref record_ref,
                        struct index_entry *entry)
{
    if (object_map_is_in_fifo(object_map, record_ref.location) ||
        !index_try_lock(object_map->index, record_ref.hash))
        return false;
    if (index_find(object_map->index, record_ref.hash, entry) &&
        entry->location == record_ref.location &&
        object_map_locate(object_map, record_ref.location).segment->sequence == record_ref.sequence)
        return true;

    index_unlock(object_map->index, record_ref.hash);
    return false;
}

void object_map_try_drop(struct object_map *object_map, struct record_ref record_ref,
                         enum counter reason)
{
    struct index_entry entry;

    if (!try_confirm(object_map, record_ref, &entry))
        return;

    struct segment_span segment_span = object_map_locate(object_map, record_ref.location);

    /* What has expired needs no entry in the journal, because the clock never runs backwards. */
    segment_span.segment->has_dead = true;
    if (reason == COUNT_EXPIRED_OBJECTS ||
        journal_try_invalidate(object_map->journal, segment_span.segment->slot,
                               segment_span.span.offset)) {
        index_remove(object_map->index, &entry);
        release(object_map, entry.location, reason);
    }
    index_unlock(object_map->index, record_ref.hash);
}

bool object_map_try_shadow(struct object_map *object_map, struct record_ref record_ref,
                           struct fifo_entry *copy)
{
    struct index_entry entry;

    if (!try_confirm(object_map, record_ref, &entry)) {
        atomic_store_explicit(&copy->origin, 0, memory_order_release);
        return false;
    }

    index_update(object_map->index, &entry, object_map_fifo_location(object_map, copy), 0);
    atomic_store_explicit(&copy->origin, record_ref.location, memory_order_release);
    index_unlock(object_map->index, record_ref.hash);
    return true;
}

/* By address, because a summary does not tell which records are marked as heads. */
bool object_map_find_record(struct object_map *object_map, uint64_t hash, uint64_t location,
                            struct index_entry *entry)
{
    return index_find(object_map->index, hash, entry) &&
           location_address(object_map_log_location(object_map, entry->location)) ==
               location_address(location);
}

bool object_map_holds(struct object_map *object_map, uint64_t hash, uint64_t location)
{
    struct index_entry entry;

    index_lock(object_map->index, hash);
    bool held = object_map_find_record(object_map, hash, location, &entry);
    index_unlock(object_map->index, hash);
    return held;
}

void object_map_move_locked(struct object_map *object_map, const struct index_entry *holder,
                            uint64_t location, unsigned hits)
{
    struct segment *old =
        object_map_locate(object_map, object_map_log_location(object_map, holder->location))
            .segment;

    object_map_locate(object_map, location).segment->live++;
    if (object_map_is_in_fifo(object_map, holder->location))
        atomic_store_explicit(&object_map_fifo_entry(object_map, holder->location)->origin,
                              location, memory_order_relaxed);
    else
        index_update(object_map->index, holder, location, hits);
    old->live--;
}

static bool unlink_locked(struct object_map *object_map, const struct index_entry *entry,
                          struct segment *segment)
{
    bool has_copy = object_map_is_in_fifo(object_map, entry->location);

    if (has_copy)
        atomic_store_explicit(&object_map_fifo_entry(object_map, entry->location)->origin, 0,
                              memory_order_relaxed);
    else
        index_remove(object_map->index, entry);
    segment->live--;
    return !has_copy;
}

bool object_map_unlink(struct object_map *object_map, uint64_t hash, uint64_t location)
{
    struct index_entry entry;
    bool ended = false;

    index_lock(object_map->index, hash);
    if (object_map_find_record(object_map, hash, location, &entry))
        ended = unlink_locked(object_map, &entry, object_map_locate(object_map, location).segment);
    index_unlock(object_map->index, hash);
    return ended;
}

struct sweep {
    struct object_map *object_map;
    uint64_t ended;
};

static void unlink_if_reclaiming(void *context, const struct index_entry *entry)
{
    struct sweep *sweep = context;
    uint64_t logged = object_map_log_location(sweep->object_map, entry->location);
    struct segment *segment = logged ? object_map_locate(sweep->object_map, logged).segment : NULL;

    if (segment && segment->reclaiming)
        sweep->ended += unlink_locked(sweep->object_map, entry, segment);
}

uint64_t object_map_unlink_reclaiming(struct object_map *object_map)
{
    struct sweep sweep = {object_map, 0};

    index_sweep(object_map->index, unlink_if_reclaiming, &sweep);
    return sweep.ended;
}

static void drop_if_unreadable(void *context, const struct index_entry *entry)
{
    struct object_map *object_map = context;
    if (object_map_is_in_fifo(object_map, entry->location))
        return;

    struct segment_span segment_span = object_map_locate(object_map, entry->location);
    uint64_t lost = segment_table_lost_chunks(object_map->table, segment_span.segment);
    if (count_bits(lost) <= segment_span.segment->ec.parity)
        return;

    uint32_t last = (segment_span.span.offset + segment_span.span.size - 1) / CHUNK_BYTES;
    for (uint32_t chunk = segment_span.span.offset / CHUNK_BYTES; chunk <= last; chunk++) {
        if (lost & bit(chunk % segment_span.segment->ec.data)) {
            object_map_drop_locked(object_map, entry, COUNT_LOST_OBJECTS);
            return;
        }
    }
}

void object_map_drop_unreadable(struct object_map *object_map)
{
    index_sweep(object_map->index, drop_if_unreadable, object_map);
}
