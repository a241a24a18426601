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
struct sighting {
    uint64_t hash;
    uint64_t place;
    uint64_t sequence; /* of the segment */
};

struct catalog {
    /* Constant. */
    struct services *services;
    struct index *index;
    struct fifo *fifo;
    struct table *table;
    struct journal *journal; /* NULL in DRAM */
    uint8_t *segment_memory; /* NULL on flash */
    uint64_t fifo_bytes;     /* the addresses below are the FIFO's */
    uint64_t segment_bytes;  /* of the widest */
    uint64_t max_objects;

    _Alignas(CACHE_LINE_BYTES) atomic_bool has_empty_segment; /* a hint; seq_cst */

    /* A stack, on which any thread pushes without a lock. Both seq_cst. */
    _Atomic(struct dead_head *) dead_heads;
    atomic_uint dead_head_count;

    struct watches watches;
};

struct location {
    struct segment *segment;
    struct span span; /* its size is an upper bound */
};

static inline bool catalog_is_in_fifo(const struct catalog *catalog, uint64_t place)
{
    return place_address(place) < catalog->fifo_bytes;
}

/* For a place in the FIFO. */
static inline struct fifo_entry *catalog_fifo_entry(const struct catalog *catalog, uint64_t place)
{
    return fifo_at(catalog->fifo, place_address(place));
}

/* For any other. */
static inline struct location catalog_locate(const struct catalog *catalog, uint64_t place)
{
    uint64_t address = place_address(place) - catalog->fifo_bytes;

    return (struct location){
        &catalog->table->segments[address / catalog->segment_bytes],
        {(uint32_t)(address % catalog->segment_bytes), place_size_bound(place)}};
}

/* The place in a segment that an entry's place stands for; 0 if it is in the FIFO alone. */
static inline uint64_t catalog_logged_place(const struct catalog *catalog, uint64_t place)
{
    return catalog_is_in_fifo(catalog, place) ? fifo_origin(catalog_fifo_entry(catalog, place))
                                              : place;
}

static inline uint64_t catalog_fifo_place(const struct catalog *catalog,
                                          const struct fifo_entry *entry)
{
    struct record record = record_parse(entry->record);

    return place_make(fifo_offset(catalog->fifo, entry), record_size(&record));
}

static inline uint64_t catalog_segment_place(const struct catalog *catalog,
                                             const struct segment *segment, struct span span)
{
    return place_make(catalog->fifo_bytes + segment->slot * catalog->segment_bytes + span.offset,
                      span.size);
}

/* The bytes of a segment that lies in DRAM. */
static inline const uint8_t *catalog_segment_memory(const struct catalog *catalog,
                                                    const struct segment *segment)
{
    return catalog->segment_memory + segment->slot * catalog->segment_bytes;
}

static inline bool catalog_is_full(const struct catalog *catalog)
{
    return index_count(catalog->index) >= catalog->max_objects;
}

/* A set or delete is made between these two, under the key's lock. `condition` is NULL or a watch
 * on the key: if that has seen a change, the first returns false and nothing may follow. */
bool catalog_begin_change(struct catalog *catalog, uint64_t hash, const struct watch *condition);
void catalog_end_change(struct catalog *catalog, uint64_t hash);

/* Within a change: makes a new record the key's value. It inherits the hits of the one that it
 * replaces. */
void catalog_publish(struct catalog *catalog, uint64_t hash, uint64_t place);

/* The same for a record in a segment whose key is absent, while no other thread uses the cache. */
void catalog_adopt(struct catalog *catalog, uint64_t hash, struct segment *segment,
                   struct span span);

/* A whole change: removes the key's value, if there is one, and counts it under `reason`.
 * Returns 0, or -ECANCELED if the condition fails. */
int catalog_remove(struct catalog *catalog, uint64_t hash, const struct watch *condition,
                   enum counter reason);

/* For gets: neither waits. The first removes a record that is of no use. The second
 * has a completed copy in the FIFO stand for the record, and returns whether it does. */
void catalog_try_drop(struct catalog *catalog, struct sighting sighting, enum counter reason);
bool catalog_try_shadow(struct catalog *catalog, struct sighting sighting, struct fifo_entry *copy);

/* Removes an entry that was found under its lock, and counts it under `reason`. */
void catalog_drop_locked(struct catalog *catalog, const struct index_entry *entry,
                         enum counter reason);

/* Reports whether a record of a segment is live. Under the log's lock, as are the next four. */
bool catalog_holds(struct catalog *catalog, uint64_t hash, uint64_t place);

/* The same, with the entry that holds it. Without the key's lock, the answer may be a false no. */
bool catalog_find_holder(struct catalog *catalog, uint64_t hash, uint64_t place,
                         struct index_entry *entry);

/* Has an entry that was found under its lock hold a new copy of its record, in place of one in a
 * segment that the journal has retired. */
void catalog_move_locked(struct catalog *catalog, const struct index_entry *holder, uint64_t place,
                         unsigned hits);

/* Lets go of a record in a segment that the journal has retired. Returns whether that was the
 * object's end, which it is not if it was dead already or lives on as a copy in DRAM. */
bool catalog_forget(struct catalog *catalog, uint64_t hash, uint64_t place);

/* The same for every record of every doomed segment, by a pass over the whole index. */
uint64_t catalog_forget_doomed(struct catalog *catalog);

/* Drops the records that lie in chunks which can be neither read nor rebuilt. */
void catalog_drop_unreadable(struct catalog *catalog);

/* Gives a marked head that has been overwritten or deleted; false if there is none. Under the log's
 * lock. */
bool catalog_take_dead_head(struct catalog *catalog, struct sighting *head);

/* Frees what is left of them, once no other thread uses the cache. */
void catalog_free_dead_heads(struct catalog *catalog);
