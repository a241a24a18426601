/* A ghost table with counts. For each key that recently left the DRAM tier, whether admitted or
 * not, it records roughly how often and how long ago the key was requested. It holds only
 * fingerprints, so about one unknown key in a hundred gets another key's history. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "admission/state_stream.h"

enum { KEY_HISTORY_MAX_COUNT = 7, KEY_HISTORY_AGES = 7 };

struct key_history {
    unsigned count;  /* roughly, the requests for the key; 0 if it is unknown */
    unsigned age;    /* about log2 of the sweeps since the entry was written */
    bool was_missed; /* a get has missed the key since the entry was written */
};

struct frequency_ghost;

size_t frequency_ghost_bytes(uint64_t objects);

/* Has space for 1.4 times `objects` keys. Returns NULL when out of memory. */
struct frequency_ghost *frequency_ghost_new(uint64_t objects, uint64_t max_objects);
void frequency_ghost_free(struct frequency_ghost *ghost);

/* Raises `objects`, up to `max_objects`. One thread at a time, beside the calls below. */
void frequency_ghost_grow(struct frequency_ghost *ghost, uint64_t objects);

/* Saves or restores the table, while no other call runs. */
void frequency_ghost_transfer(struct frequency_ghost *ghost, const struct state_stream *stream);

/* ---- Any thread. A race may lose an update. ---- */

void frequency_ghost_prefetch(const struct frequency_ghost *ghost, uint64_t hash);
void frequency_ghost_on_miss(struct frequency_ghost *ghost, uint64_t hash);
struct key_history frequency_ghost_read(const struct frequency_ghost *ghost, uint64_t hash);

/* A new key replaces the rarest and oldest entry of its bucket. */
void frequency_ghost_write(struct frequency_ghost *ghost, uint64_t hash, unsigned count);

/* Ages the table incrementally. `sweeps` is the fraction of a full pass over it that is now due.
 * The caller keeps `buckets_due`, which carries a fraction of a bucket to its next call. */
void frequency_ghost_age(struct frequency_ghost *ghost, double sweeps, double *buckets_due);
