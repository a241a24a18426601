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
struct candidate_totals {
    double objects;
    double bytes;
};

/* One thread at a time. */
struct threshold {
    /* For others to read. */
    double value;
    double wear_cost;
    double cycle_ticks;

    double capacity_bytes;
    bool on_flash;
    bool counts_bytes;

    /* What has passed lately. */
    double new_objects;
    double new_object_bytes;
    double written_bytes;
    double displacing_bytes; /* those written into a full log */
    struct candidate_totals candidates[OBJECT_CLASSES - NEW_OBJECT_CLASSES][SIZE_BINS];
    struct shadow_stats stats;
};

void threshold_init(struct threshold *threshold, const struct admission_config *config);

/* The rest of a value that was judged by its start comes as 0 objects. */
void threshold_on_new_object(struct threshold *threshold, unsigned objects, uint64_t bytes,
                             bool has_free_space, bool is_written);
void threshold_on_reinsertion_candidate(struct threshold *threshold, unsigned class_id,
                                        uint64_t bytes, bool is_reinserted);

/* These two follow the first newcomer. */
double threshold_mean_bytes(const struct threshold *threshold);
void threshold_measure_cycle(struct threshold *threshold);

/* Sets the price and the height. `decay_factor` is the weight that the past keeps from now on. */
void threshold_update(struct threshold *threshold, const struct hit_density_model *model,
                      struct shadow_stats stats, double decay_factor);
