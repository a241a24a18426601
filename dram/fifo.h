/* The small FIFO: a ring of records, with no allocation for an object.
 *
 * Any thread reserves an entry at the head and fills it without a lock. One thread at a time, the
 * drainer, takes entries from the tail and frees them in batches.
 *
 *   +---------+-----------+--------+--------------+
 *   | hash, 8 | origin, 8 | record | to 8 bytes   |
 *   +---------+-----------+--------+--------------+
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "base/grace.h"
#include "base/record.h"

struct fifo_entry {
    uint64_t hash;
    /* 0, or the place on flash of which this is a copy. Its first store, with release, tells the
     * drainer that the entry is complete; later ones are made under the key's index lock. */
    _Atomic uint64_t origin;
    uint8_t record[];
};

/* For whoever lacks the key's index lock: an entry that is not complete yet has no origin. */
uint64_t fifo_origin(const struct fifo_entry *entry);

struct fifo;

/* Returns NULL when out of memory. */
struct fifo *fifo_new(uint64_t capacity_bytes, uint64_t max_entries);
void fifo_free(struct fifo *fifo);

/* Reports whether a record is small enough: no single one may push out much of the FIFO. */
bool fifo_accepts(const struct fifo *fifo, const struct record *record);

/* The same for a copy of what flash holds anyway, which may push out far less. */
bool fifo_accepts_copy(const struct fifo *fifo, const struct record *record);

/* Copies in an accepted record, or returns NULL when there is no room. The caller must then store
 * the entry's origin, soon. fifo_try_push also returns NULL rather than wait for the head's lock.
 */
struct fifo_entry *fifo_push(struct fifo *fifo, const struct record *record);
struct fifo_entry *fifo_try_push(struct fifo *fifo, const struct record *record);

bool fifo_has_room(struct fifo *fifo, const struct record *record);

/* Reports whether an accepted copy might find no room. */
bool fifo_is_crowded(struct fifo *fifo);

/* The bytes of its entries, dead ones included. Safe from any thread. */
uint64_t fifo_used_bytes(struct fifo *fifo);

/* Entries and their offsets, which are multiples of 8 below the capacity. */
uint64_t fifo_offset(const struct fifo *fifo, const struct fifo_entry *entry);
struct fifo_entry *fifo_at(const struct fifo *fifo, uint64_t offset);

/* ---- For the drainer. Positions count the bytes that have ever entered. ---- */

uint64_t fifo_head(struct fifo *fifo);

/* The position up to which one batch reaches. */
uint64_t fifo_batch_end(struct fifo *fifo);

/* Returns the oldest entry, once it is complete; NULL at `end`, or when a batch has been popped. */
struct fifo_entry *fifo_oldest(struct fifo *fifo, uint64_t end);

/* Looks ahead of the tail, to start entries on their way from memory. Returns the next one that has
 * not been looked at, or NULL if that is not complete or far enough ahead. */
const struct fifo_entry *fifo_look_ahead(struct fifo *fifo);

/* Moves past the entry that fifo_oldest returned, which the index must no longer reach. */
void fifo_pop(struct fifo *fifo, const struct fifo_entry *entry);

/* Frees what was popped, once no reader can still see it. Returns the bytes. */
uint64_t fifo_release(struct fifo *fifo, struct grace *grace);

/* About how long entries now stay, in seconds. Call it for each batch. */
uint32_t fifo_measure_wait(struct fifo *fifo, uint32_t now);
