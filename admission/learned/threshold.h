/* The bar: the misses that each byte of a write must save, which is what the write costs.
 *
 * It has two parts. The *price* is for wear. The rest is for space: each write shortens the turn of
 * all that the log holds, so that an object at the tail either leaves sooner and forgoes its yield,
 * or is carried sooner and costs the bar again. Hence
 *
 *     bar = price + the mean, over the bytes at the tail, of min(yield for each byte, bar) */
#pragma once

#include "admission/admission.h"
#include "admission/learned/hit_density.h"
#include "admission/learned/shadow_cache.h"

/* These are sums over every object at the tail. A float would stop counting at 2^24 of them. */
struct flow {
    double objects;
    double bytes;
};

/* One thread at a time. */
struct bar {
    /* For others to read. */
    double height;
    double price;
    double turn_ticks;

    double capacity_bytes;
    bool on_flash;
    bool counts_bytes;

    /* What has passed lately. */
    double newcomers;
    double newcomer_bytes;
    double written_bytes;
    double pushing_bytes; /* those written into a full log */
    struct flow survivors[KINDS - NEWCOMER_KINDS][SIZE_BANDS];
    struct score score;
};

void bar_init(struct bar *bar, const struct admission_config *config);

/* The rest of a value that was judged by its start comes as 0 objects. */
void bar_note_newcomer(struct bar *bar, unsigned objects, uint64_t bytes, bool has_room,
                       bool is_written);
void bar_note_survivor(struct bar *bar, unsigned kind, uint64_t bytes, bool is_carried);

/* These two follow the first newcomer. */
double bar_mean_bytes(const struct bar *bar);
void bar_measure_turn(struct bar *bar);

/* Sets the price and the height. `kept` is the weight that the past keeps from now on. */
void bar_set(struct bar *bar, const struct outlook *outlook, struct score score, double kept);
