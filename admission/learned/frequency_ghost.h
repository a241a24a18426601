/* History: a ghost queue that also counts. For each key that lately left the DRAM FIFO, to flash or
 * not, it keeps about how often and how long ago the key was wanted. It holds fingerprints only, so
 * about one unknown key in a hundred is given another's past. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { HISTORY_MAX_COUNT = 7, HISTORY_AGES = 7 };

struct past {
    unsigned count;  /* 0 for a key that is unknown */
    unsigned age;    /* the logarithm of the sweeps since it was written, below HISTORY_AGES */
    bool was_missed; /* a get has missed it since */
};

struct history;

size_t history_bytes(uint64_t objects);

/* Has room for 1.4 keys for each of `objects`. Returns NULL when out of memory. */
struct history *history_new(uint64_t objects);
void history_free(struct history *history);

/* Any thread. A race may lose an update. */
void history_prefetch(const struct history *history, uint64_t hash);
void history_note_miss(struct history *history, uint64_t hash);

/* One thread at a time. A key that is new displaces one that is rare and old. */
struct past history_read(const struct history *history, uint64_t hash);
void history_write(struct history *history, uint64_t hash, unsigned count);

/* Lets time pass, by a share of a sweep. */
void history_age(struct history *history, double sweeps);
