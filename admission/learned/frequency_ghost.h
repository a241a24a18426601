/* History: a ghost queue that also counts. For each key that lately left the DRAM FIFO, to flash or
 * not, it keeps about how often and how long ago the key was wanted. It holds fingerprints only, so
 * about one unknown key in a hundred is given another's past. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { KEY_HISTORY_MAX_COUNT = 7, KEY_HISTORY_AGES = 7 };

struct key_history {
    unsigned count;  /* 0 for a key that is unknown */
    unsigned age;    /* the logarithm of the sweeps since it was written, below KEY_HISTORY_AGES */
    bool was_missed; /* a get has missed it since */
};

struct frequency_ghost;

size_t frequency_ghost_bytes(uint64_t objects);

/* Has room for 1.4 keys for each of `objects`. Returns NULL when out of memory. */
struct frequency_ghost *frequency_ghost_new(uint64_t objects);
void frequency_ghost_free(struct frequency_ghost *ghost);

/* Any thread. A race may lose an update. */
void frequency_ghost_prefetch(const struct frequency_ghost *ghost, uint64_t hash);
void frequency_ghost_on_miss(struct frequency_ghost *ghost, uint64_t hash);

/* One thread at a time. A key that is new displaces one that is rare and old. */
struct key_history frequency_ghost_read(const struct frequency_ghost *ghost, uint64_t hash);
void frequency_ghost_write(struct frequency_ghost *ghost, uint64_t hash, unsigned count);

/* Lets time pass, by a share of a sweep. */
void frequency_ghost_age(struct frequency_ghost *ghost, double sweeps);
