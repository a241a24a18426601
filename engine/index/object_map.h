/* The object map adds objects to the index and removes them. It keeps the journal, the segments'
 * counts of live records and the statistics in step with each change.
 *
 * A deleted value stays on flash until its segment is reused, so recovery could bring it back. To
 * prevent that, every live record on flash is held by one index entry: directly, or through a clean
 * copy in the DRAM tier. When an entry gives a record up, a tombstone enters the journal under the
 * key's lock, so a later journal_commit by any thread covers it. */
#pragma once

#include "engine/index/changed_keys.h"
#include "engine/index/index_growth.h"
#include "engine/index/location.h"
#include "engine/index/watch_table.h"
#include "flash/journal/journal.h"
#include "flash/log/segment_table.h"

/* A record in the log as it was seen without a lock. It may have been replaced since. */
struct record_ref {
    uint64_t hash;
    uint64_t location;
    uint64_t sequence; /* of its segment */
};

struct object_map {
    /* Constant. */
    struct env *env;
    struct index *index;
    struct dram_tier *dram;
    struct segment_table *table;
    struct journal *journal; /* NULL without devices */
    uint64_t dram_addresses; /* addresses below this are in the DRAM tier */
    uint64_t segment_bytes;  /* of the widest segment */
    struct watch_table watch_table;

    /* NULL except during a background recovery. It is used within a grace period; seq_cst. */
    _Atomic(struct changed_keys *) changed_keys;
    atomic_bool is_clearing; /* no condition holds meanwhile; seq_cst */

    /* A stack of the manifests that have died, on which any thread pushes without a lock; seq_cst.
     */
    _Alignas(CACHE_LINE_BYTES) _Atomic(struct dead_manifest *) dead_manifests;
    atomic_uint dead_manifest_count;

    struct index_growth growth;
};

struct segment_span {
    struct segment *segment;
    struct span span; /* its size is an upper bound */
};

/* ---- Locations ---- */

static inline bool object_map_is_in_dram(const struct object_map *map, uint64_t location)
{
    return location_address(location) < map->dram_addresses;
}

/* For a location in the DRAM tier. The caller holds the key's lock or is in a grace period. */
static inline struct dram_entry *object_map_dram_entry(const struct object_map *map,
                                                       uint64_t location)
{
    return dram_at(map->dram, location_address(location));
}

/* For a location in the log. */
static inline struct segment_span object_map_locate(const struct object_map *map, uint64_t location)
{
    uint64_t address = location_address(location) - map->dram_addresses;

    return (struct segment_span){
        &map->table->segments[address / map->segment_bytes],
        {(uint32_t)(address % map->segment_bytes), location_size_bound(location)}};
}

/* The location in the log that an index entry holds, or 0 if its object is only in the DRAM tier.
 */
static inline uint64_t object_map_log_location(const struct object_map *map, uint64_t location)
{
    return object_map_is_in_dram(map, location)
               ? dram_entry_flash_location(object_map_dram_entry(map, location))
               : location;
}

static inline uint64_t object_map_dram_location(const struct object_map *map,
                                                const struct dram_entry *entry)
{
    struct record stored = record_parse(entry->record);

    return location_make(dram_address(map->dram, entry), record_size(&stored));
}

static inline uint64_t object_map_segment_location(const struct object_map *map,
                                                   const struct segment *segment, struct span span)
{
    return location_make(map->dram_addresses + segment->slot * map->segment_bytes + span.offset,
                         span.size);
}

/* The bytes of a segment in a cache without devices. */
static inline const uint8_t *object_map_segment_memory(const struct object_map *map,
                                                       const struct segment *segment)
{
    return arena_memory(map->table->arena, segment->slot);
}

static inline bool object_map_is_full(const struct object_map *map)
{
    return index_count_estimate(map->index) >= index_limit(map->index);
}

/* ---- Sets and deletes ---- */

/* A set or delete is made between these two calls, under the key's lock. `condition` is NULL or a
 * watch on the key. If that has seen a change, the first returns false and nothing may follow. */
bool object_map_begin_change(struct object_map *map, uint64_t hash, const struct watch *condition);
void object_map_end_change(struct object_map *map, uint64_t hash);

/* Within a change, makes a new record the key's value. It inherits the standing of the value that
 * it replaces: the hits, and the place on flash if that value had one and was hit. */
void object_map_publish(struct object_map *map, uint64_t hash, uint64_t location);

/* A whole change, which removes the key's value if there is one and counts it under `reason`.
 * Returns 0, or -ECANCELED if the condition fails. */
int object_map_remove(struct object_map *map, uint64_t hash, const struct watch *condition,
                      enum counter reason);

/* Removes an entry that was found under its lock, and counts it under `reason`. */
void object_map_drop_locked(struct object_map *map, const struct index_entry *entry,
                            enum counter reason);

/* What a new value would inherit from the key's present one. */
struct inheritance {
    unsigned hits;
    bool is_bound_for_flash;
};

/* It takes no lock, so the answer may be out of date. */
struct inheritance object_map_inheritance(struct object_map *map, uint64_t hash);

/* ---- For recovery ---- */

static inline bool object_map_is_recovering(const struct object_map *map)
{
    return map->changed_keys != NULL;
}

/* Under the key's lock. If a get would miss the key during a background recovery, this keeps the
 * recovery from bringing it back. Returns whether it did, and so has a journal entry to commit. */
bool object_map_make_miss_final(struct object_map *map, uint64_t hash);

/* Ends a background recovery. The caller frees `changed_keys` afterwards. */
void object_map_end_recovery(struct object_map *map);

/* Under the key's lock, adds a record whose key is absent. The caller has counted it as live. */
void object_map_restore(struct object_map *map, uint64_t hash, struct segment *segment,
                        struct span span);

/* ---- For gets, which never wait ---- */

/* Takes the key's lock, and finds its entry, if that still points at this record. */
bool object_map_try_confirm(struct object_map *map, struct record_ref record,
                            struct index_entry *entry);

/* Removes a record that has expired or cannot be read, if that takes no waiting. */
void object_map_try_drop(struct object_map *map, struct record_ref record, enum counter reason);

/* ---- For reclaim, under its lock ---- */

/* Under the key's lock, finds the entry that holds a record of the log. */
bool object_map_find_record(struct object_map *map, uint64_t hash, uint64_t location,
                            struct index_entry *entry);

/* Reports whether a record of the log is live. It takes the key's lock. */
bool object_map_holds(struct object_map *map, uint64_t hash, uint64_t location);

/* These two take an entry that was found under its lock, and whose record lies in a segment that
 * the journal calls free, so they need no tombstone. The first has the entry hold a reinserted
 * copy. The second gives the record up, and returns false if the object lives on in the DRAM tier.
 */
void object_map_move_locked(struct object_map *map, const struct index_entry *entry,
                            uint64_t location, unsigned hits);
bool object_map_unlink_locked(struct object_map *map, const struct index_entry *entry);

/* Gives a manifest that has been overwritten or deleted, or returns false if there is none. */
bool object_map_take_dead_manifest(struct object_map *map, struct record_ref *manifest);
void object_map_free_dead_manifests(struct object_map *map);

/* Each of these passes over the whole index. */

/* Unlinks every record of every segment that is being reclaimed. Returns the objects that ended. */
uint64_t object_map_unlink_reclaiming(struct object_map *map);

/* Drops the records that lie in chunks which can be neither read nor rebuilt. */
void object_map_drop_unreadable(struct object_map *map);

/* Removes every object, and makes every watch fail. */
void object_map_clear(struct object_map *map);
