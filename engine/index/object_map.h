/* The catalog: the index, and what must follow whenever one of its entries changes.
 *
 * Every record on flash is held by one entry: directly, or as the origin of a copy in the DRAM
 * FIFO. When an entry lets go of one, the journal is told under the same lock, so a later
 * journal_commit by any thread covers it. That is what keeps dead values from coming back after a
 * crash. */
#pragma once

#include "dram/fifo.h"
#include "engine/index/index.h"
#include "engine/index/location.h"
#include "engine/index/watch_table.h"
#include "flash/journal/journal.h"
#include "flash/log/segment_table.h"

/* A record in a segment as somebody saw it, which may have changed since. */
struct record_ref {
    uint64_t hash;
    uint64_t location;
    uint64_t sequence; /* of the segment */
};

struct object_map {
    /* Constant. */
    struct env *env;
    struct index *index;
    struct fifo *fifo;
    struct segment_table *table;
    struct journal *journal; /* NULL in DRAM */
    uint8_t *segment_memory; /* NULL on flash */
    uint64_t fifo_bytes;     /* the addresses below are the FIFO's */
    uint64_t segment_bytes;  /* of the widest */
    uint64_t max_objects;

    _Alignas(CACHE_LINE_BYTES) atomic_bool has_empty_segment; /* a hint; seq_cst */

    /* A stack, on which any thread pushes without a lock. Both seq_cst. */
    _Atomic(struct dead_manifest *) dead_manifests;
    atomic_uint dead_manifest_count;

    struct watch_table watch_table;
};

struct segment_span {
    struct segment *segment;
    struct span span; /* its size is an upper bound */
};

static inline bool object_map_is_in_fifo(const struct object_map *object_map, uint64_t location)
{
    return location_address(location) < object_map->fifo_bytes;
}

/* For a place in the FIFO. */
static inline struct fifo_entry *object_map_fifo_entry(const struct object_map *object_map,
                                                       uint64_t location)
{
    return fifo_at(object_map->fifo, location_address(location));
}

/* For any other. */
static inline struct segment_span object_map_locate(const struct object_map *object_map,
                                                    uint64_t location)
{
    uint64_t address = location_address(location) - object_map->fifo_bytes;

    return (struct segment_span){
        &object_map->table->segments[address / object_map->segment_bytes],
        {(uint32_t)(address % object_map->segment_bytes), location_size_bound(location)}};
}

/* The place in a segment that an entry's place stands for; 0 if it is in the FIFO alone. */
static inline uint64_t object_map_log_location(const struct object_map *object_map,
                                               uint64_t location)
{
    return object_map_is_in_fifo(object_map, location)
               ? fifo_origin(object_map_fifo_entry(object_map, location))
               : location;
}

static inline uint64_t object_map_fifo_location(const struct object_map *object_map,
                                                const struct fifo_entry *entry)
{
    struct record record = record_parse(entry->record);

    return location_make(fifo_offset(object_map->fifo, entry), record_size(&record));
}

static inline uint64_t object_map_segment_location(const struct object_map *object_map,
                                                   const struct segment *segment, struct span span)
{
    return location_make(object_map->fifo_bytes + segment->slot * object_map->segment_bytes +
                             span.offset,
                         span.size);
}

/* The bytes of a segment that lies in DRAM. */
static inline const uint8_t *object_map_segment_memory(const struct object_map *object_map,
                                                       const struct segment *segment)
{
    return object_map->segment_memory + segment->slot * object_map->segment_bytes;
}

static inline bool object_map_is_full(const struct object_map *object_map)
{
    return index_count(object_map->index) >= object_map->max_objects;
}

/* A set or delete is made between these two, under the key's lock. `condition` is NULL or a watch
 * on the key: if that has seen a change, the first returns false and nothing may follow. */
bool object_map_begin_change(struct object_map *object_map, uint64_t hash,
                             const struct watch *condition);
void object_map_end_change(struct object_map *object_map, uint64_t hash);

/* Within a change: makes a new record the key's value. It inherits the hits of the one that it
 * replaces. */
void object_map_publish(struct object_map *object_map, uint64_t hash, uint64_t location);

/* The same for a record in a segment whose key is absent, while no other thread uses the cache. */
void object_map_restore(struct object_map *object_map, uint64_t hash, struct segment *segment,
                        struct span span);

/* A whole change: removes the key's value, if there is one, and counts it under `reason`.
 * Returns 0, or -ECANCELED if the condition fails. */
int object_map_remove(struct object_map *object_map, uint64_t hash, const struct watch *condition,
                      enum counter reason);

/* For gets: neither waits. The first removes a record that is of no use. The second
 * has a completed copy in the FIFO stand for the record, and returns whether it does. */
void object_map_try_drop(struct object_map *object_map, struct record_ref record_ref,
                         enum counter reason);
bool object_map_try_shadow(struct object_map *object_map, struct record_ref record_ref,
                           struct fifo_entry *copy);

/* Removes an entry that was found under its lock, and counts it under `reason`. */
void object_map_drop_locked(struct object_map *object_map, const struct index_entry *entry,
                            enum counter reason);

/* Reports whether a record of a segment is live. Under the log's lock, as are the next four. */
bool object_map_holds(struct object_map *object_map, uint64_t hash, uint64_t location);

/* The same, with the entry that holds it. Without the key's lock, the answer may be a false no. */
bool object_map_find_record(struct object_map *object_map, uint64_t hash, uint64_t location,
                            struct index_entry *entry);

/* Has an entry that was found under its lock hold a new copy of its record, in place of one in a
 * segment that the journal has retired. */
void object_map_move_locked(struct object_map *object_map, const struct index_entry *holder,
                            uint64_t location, unsigned hits);

/* Lets go of a record in a segment that the journal has retired. Returns whether that was the
 * object's end, which it is not if it was dead already or lives on as a copy in DRAM. */
bool object_map_unlink(struct object_map *object_map, uint64_t hash, uint64_t location);

/* The same for every record of every doomed segment, by a pass over the whole index. */
uint64_t object_map_unlink_reclaiming(struct object_map *object_map);

/* Drops the records that lie in chunks which can be neither read nor rebuilt. */
void object_map_drop_unreadable(struct object_map *object_map);

/* Gives a marked head that has been overwritten or deleted; false if there is none. Under the log's
 * lock. */
bool object_map_take_dead_manifest(struct object_map *object_map, struct record_ref *manifest);

/* Frees what is left of them, once no other thread uses the cache. */
void object_map_free_dead_manifests(struct object_map *object_map);
