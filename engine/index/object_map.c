#include "engine/index/object_map.h"

#include <errno.h>
#include <stdlib.h>

struct dead_manifest {
    struct dead_manifest *next;
    struct record_ref record;
};

/* Gets come here too, so it takes no lock. Without memory, the fragments wait for eviction. */
static void push_dead_manifest(struct object_map *map, struct record_ref manifest)
{
    struct dead_manifest *dead = malloc(sizeof *dead);
    if (!dead)
        return;

    *dead = (struct dead_manifest){map->dead_manifests, manifest};
    map->dead_manifest_count++;
    while (!atomic_compare_exchange_weak(&map->dead_manifests, &dead->next, dead))
        continue;
}

/* Only one thread pops, so the top cannot be freed and come back during the exchange. */
bool object_map_take_dead_manifest(struct object_map *map, struct record_ref *manifest)
{
    struct dead_manifest *dead = map->dead_manifests;

    while (dead && !atomic_compare_exchange_weak(&map->dead_manifests, &dead, dead->next))
        continue;
    if (!dead)
        return false;

    *manifest = dead->record;
    map->dead_manifest_count--;
    free(dead);
    return true;
}

void object_map_free_dead_manifests(struct object_map *map)
{
    struct record_ref manifest;

    while (object_map_take_dead_manifest(map, &manifest))
        continue;
}

/* Giving up a record takes one step before the change of its slot, and one after.
 *
 * The tombstone comes before, because once the slot has changed, a delete that finds nothing is
 * acknowledged. `has_dead` is set even earlier, for a checkpoint that comes after the tombstone. */
static void invalidate(struct object_map *map, uint64_t logged)
{
    if (!logged)
        return;

    struct segment_span place = object_map_locate(map, logged);
    if (!place.segment->has_dead)
        place.segment->has_dead = true;
    journal_invalidate(map->journal, place.segment->slot, place.span.offset);
}

/* The count comes after, because a segment that counts as empty is reused without a look at the
 * index. */
static void decrement_live(struct object_map *map, struct segment *segment)
{
    if (atomic_fetch_sub(&segment->live, 1) == 1)
        segment_table_schedule_check(map->table, segment, 0);
}

static void release(struct object_map *map, uint64_t logged, enum counter reason)
{
    count(&map->env->counters, reason, 1);
    if (!logged)
        return;

    struct segment *segment = object_map_locate(map, logged).segment;
    if (location_is_manifest(logged))
        push_dead_manifest(map,
                           (struct record_ref){.location = logged, .sequence = segment->sequence});
    decrement_live(map, segment);
}

/* Accounts for the set of an object that leaves without ever having been written. */
static void count_unwritten(struct object_map *map, uint64_t location, enum counter reason)
{
    struct record record;

    if (!object_map_is_in_dram(map, location) ||
        dram_entry_state(object_map_dram_entry(map, location)) & DRAM_WAS_WRITTEN)
        return;

    (void)dram_entry_read(object_map_dram_entry(map, location), &record);
    count(&map->env->counters,
          reason >= COUNT_REJECTED_OBJECTS && reason <= COUNT_OVER_BUDGET_OBJECTS
              ? COUNT_FILTERED_BYTES
              : COUNT_COALESCED_BYTES,
          (uint64_t)record.key_size + record.value_size);
}

static void release_displaced(struct object_map *map, uint64_t logged)
{
    invalidate(map, logged);
    release(map, logged, COUNT_DISPLACED_OBJECTS);
}

static void insert(struct object_map *map, uint64_t hash, uint64_t location)
{
    /* A displaced DRAM entry may be reused from the moment that its slot changes. */
    atomic_uint *guard = grace_enter(&map->env->grace);
    uint64_t displaced = index_insert(map->index, hash, location);
    uint64_t logged = displaced ? object_map_log_location(map, displaced) : 0;
    if (displaced)
        count_unwritten(map, displaced, COUNT_DISPLACED_OBJECTS);
    grace_leave(guard);

    if (displaced)
        release_displaced(map, logged);
}

static struct inheritance inheritance_from(const struct object_map *map,
                                           const struct index_entry *old)
{
    if (!object_map_is_in_dram(map, old->location))
        return (struct inheritance){old->hits, true};

    const struct dram_entry *entry = object_map_dram_entry(map, old->location);
    struct dram_object object = dram_entry_object(entry, old->hits);
    return (struct inheritance){dram_policy_inherited_hits(&object),
                                object.is_clean || dram_entry_state(entry) & DRAM_IS_KEPT};
}

struct inheritance object_map_inheritance(struct object_map *map, uint64_t hash)
{
    struct index_entry old;
    atomic_uint *guard = grace_enter(&map->env->grace);
    struct inheritance inheritance =
        index_find(map->index, hash, &old) ? inheritance_from(map, &old) : (struct inheritance){0};

    grace_leave(guard);
    return inheritance;
}

/* A value that was never read passes on no place on flash, or else a key that is only ever written
 * would be written to flash for ever. */
static void replace(struct object_map *map, const struct index_entry *old, uint64_t hash,
                    uint64_t location)
{
    /* On flash no hash is at hand, so there a collision passes for an overwrite. */
    bool is_another = object_map_is_in_dram(map, old->location) &&
                      object_map_dram_entry(map, old->location)->hash != hash;
    enum counter reason = is_another ? COUNT_DISPLACED_OBJECTS : COUNT_REPLACED_OBJECTS;
    struct inheritance inheritance = inheritance_from(map, old);
    uint64_t logged = object_map_log_location(map, old->location);

    if (inheritance.is_bound_for_flash && inheritance.hits && object_map_is_in_dram(map, location))
        dram_entry_keep(object_map_dram_entry(map, location));

    count_unwritten(map, old->location, reason);
    invalidate(map, logged);
    index_update(old, location, inheritance.hits);
    release(map, logged, reason);
}

/* Under the key's lock, keeps a background recovery from bringing back any record of the key that
 * is not in the index yet. */
static void exclude_from_recovery(struct object_map *map, uint64_t hash)
{
    if (!object_map_is_recovering(map))
        return;

    uint64_t tombstone = key_tombstone_make(hash, map->table->volume->epoch);
    atomic_uint *guard = grace_enter(&map->env->grace);
    struct changed_keys *keys = map->changed_keys;
    if (keys)
        changed_keys_add(keys, tombstone);
    grace_leave(guard);

    journal_invalidate_key(map->journal, tombstone);
}

bool object_map_begin_change(struct object_map *map, uint64_t hash, const struct watch *condition)
{
    index_lock(map->index, hash);
    if (!condition || (condition->is_intact && !map->is_clearing)) {
        exclude_from_recovery(map, hash);
        return true;
    }

    index_unlock(map->index, hash);
    return false;
}

void object_map_end_change(struct object_map *map, uint64_t hash)
{
    watch_table_on_change(&map->watch_table, hash);
    index_unlock(map->index, hash);
}

bool object_map_make_miss_final(struct object_map *map, uint64_t hash)
{
    struct index_entry entry;

    if (!object_map_is_recovering(map))
        return false;

    bool is_found = index_find(map->index, hash, &entry);
    if (is_found && (object_map_is_in_dram(map, entry.location) ||
                     !object_map_locate(map, entry.location).segment->is_hidden))
        return false;

    exclude_from_recovery(map, hash);
    if (is_found)
        object_map_drop_locked(map, &entry, COUNT_DELETED_OBJECTS);
    return true;
}

void object_map_end_recovery(struct object_map *map)
{
    journal_end_key_tombstones(map->journal);
    map->changed_keys = NULL;
    grace_wait(&map->env->grace);
}

void object_map_publish(struct object_map *map, uint64_t hash, uint64_t location)
{
    struct index_entry old;

    if (!object_map_is_in_dram(map, location))
        object_map_locate(map, location).segment->live++;

    if (index_find(map->index, hash, &old))
        replace(map, &old, hash, location);
    else
        insert(map, hash, location);
}

void object_map_restore(struct object_map *map, uint64_t hash, struct segment *segment,
                        struct span span)
{
    insert(map, hash, object_map_segment_location(map, segment, span));
}

void object_map_drop_locked(struct object_map *map, const struct index_entry *entry,
                            enum counter reason)
{
    uint64_t logged = object_map_log_location(map, entry->location);

    count_unwritten(map, entry->location, reason);
    invalidate(map, logged);
    index_remove(map->index, entry);
    release(map, logged, reason);
}

int object_map_remove(struct object_map *map, uint64_t hash, const struct watch *condition,
                      enum counter reason)
{
    struct index_entry entry;

    if (!object_map_begin_change(map, hash, condition))
        return -ECANCELED;

    if (index_find(map->index, hash, &entry))
        object_map_drop_locked(map, &entry, reason);
    object_map_end_change(map, hash);
    return 0;
}

bool object_map_try_confirm(struct object_map *map, struct record_ref record,
                            struct index_entry *entry)
{
    if (object_map_is_in_dram(map, record.location) || !index_try_lock(map->index, record.hash))
        return false;
    if (index_find(map->index, record.hash, entry) && entry->location == record.location &&
        object_map_locate(map, record.location).segment->sequence == record.sequence)
        return true;

    index_unlock(map->index, record.hash);
    return false;
}

void object_map_try_drop(struct object_map *map, struct record_ref record, enum counter reason)
{
    struct index_entry entry;

    if (!object_map_try_confirm(map, record, &entry))
        return;

    struct segment_span place = object_map_locate(map, record.location);

    /* What has expired needs no tombstone, because the clock never runs backwards. */
    place.segment->has_dead = true;
    if (reason == COUNT_EXPIRED_OBJECTS ||
        journal_try_invalidate(map->journal, place.segment->slot, place.span.offset)) {
        index_remove(map->index, &entry);
        release(map, entry.location, reason);
    }
    index_unlock(map->index, record.hash);
}

/* It compares addresses, because a summary does not tell which records are manifests. */
bool object_map_find_record(struct object_map *map, uint64_t hash, uint64_t location,
                            struct index_entry *entry)
{
    return index_find(map->index, hash, entry) &&
           location_address(object_map_log_location(map, entry->location)) ==
               location_address(location);
}

bool object_map_holds(struct object_map *map, uint64_t hash, uint64_t location)
{
    struct index_entry entry;

    index_lock(map->index, hash);
    bool held = object_map_find_record(map, hash, location, &entry);
    index_unlock(map->index, hash);
    return held;
}

void object_map_move_locked(struct object_map *map, const struct index_entry *entry,
                            uint64_t location, unsigned hits)
{
    struct segment *old =
        object_map_locate(map, object_map_log_location(map, entry->location)).segment;

    object_map_locate(map, location).segment->live++;
    if (object_map_is_in_dram(map, entry->location))
        dram_entry_set_flash_location(object_map_dram_entry(map, entry->location), location);
    else
        index_update(entry, location, hits);
    old->live--;
}

bool object_map_unlink_locked(struct object_map *map, const struct index_entry *entry)
{
    struct segment *segment =
        object_map_locate(map, object_map_log_location(map, entry->location)).segment;
    bool has_copy = object_map_is_in_dram(map, entry->location);

    if (has_copy)
        dram_entry_set_flash_location(object_map_dram_entry(map, entry->location), 0);
    else
        index_remove(map->index, entry);
    segment->live--;
    return !has_copy;
}

static bool is_being_reclaimed(const struct object_map *map, const struct index_entry *entry)
{
    uint64_t logged = object_map_log_location(map, entry->location);

    return logged && object_map_locate(map, logged).segment->reclaiming;
}

struct sweep {
    struct object_map *map;
    uint64_t ended;
};

static void unlink_if_reclaiming(void *context, const struct index_entry *entry)
{
    struct sweep *sweep = context;

    if (is_being_reclaimed(sweep->map, entry))
        sweep->ended += object_map_unlink_locked(sweep->map, entry);
}

uint64_t object_map_unlink_reclaiming(struct object_map *map)
{
    struct sweep sweep = {map, 0};

    index_sweep(map->index, unlink_if_reclaiming, &sweep);
    return sweep.ended;
}

static void drop_if_unreadable(void *context, const struct index_entry *entry)
{
    struct object_map *map = context;
    if (object_map_is_in_dram(map, entry->location))
        return;

    struct segment_span place = object_map_locate(map, entry->location);
    uint64_t lost = segment_table_lost_chunks(map->table, place.segment);
    if (count_bits(lost) <= place.segment->ec.parity)
        return;

    uint32_t last = (place.span.offset + place.span.size - 1) / CHUNK_BYTES;
    for (uint32_t chunk = place.span.offset / CHUNK_BYTES; chunk <= last; chunk++) {
        if (lost & bit(chunk % place.segment->ec.data)) {
            object_map_drop_locked(map, entry, COUNT_LOST_OBJECTS);
            return;
        }
    }
}

void object_map_drop_unreadable(struct object_map *map)
{
    index_sweep(map->index, drop_if_unreadable, map);
}

static void drop_any(void *context, const struct index_entry *entry)
{
    struct object_map *map = context;

    if (is_being_reclaimed(map, entry) && object_map_unlink_locked(map, entry))
        count(&map->env->counters, COUNT_DELETED_OBJECTS, 1);
    else
        object_map_drop_locked(map, entry, COUNT_DELETED_OBJECTS);
}

/* A slot does not tell which watches are on its key. So conditions fail during the sweep, and all
 * watches are stopped after it. */
void object_map_clear(struct object_map *map)
{
    struct watch_table *watches = &map->watch_table;

    map->is_clearing = true;
    index_sweep(map->index, drop_any, map);
    for (uint64_t chain = 0; chain < bit(watches->chain_bits); chain++) {
        uint64_t hash = chain << (64 - watches->chain_bits);

        index_lock(map->index, hash);
        while (!LIST_EMPTY(&watches->chains[chain]))
            watch_stop(LIST_FIRST(&watches->chains[chain]));
        index_unlock(map->index, hash);
    }
    map->is_clearing = false;
}
