/* The admission threshold is the cost of writing a byte, measured in misses. An object is worth
 * writing if its hit density per byte is higher.
 *
 * The cost has two parts: flash wear, and space. Every write pushes old objects out sooner. Each is
 * then evicted, and loses its future hits, or reinserted, which costs another write. The cache
 * takes whichever is cheaper, so the threshold is the solution of
 *
 *     threshold = wear cost + mean over reclaimed bytes of min(hit density per byte, threshold)
 */
#pragma once

#include "admission/config.h"
#include "admission/learned/hit_density.h"
#include "admission/learned/shadow_cache.h"

/* These sum over every reinsertion candidate. A float would stop counting at 2^24 of them. */
struct candidate_totals {
    double objects;
    double bytes;
};

enum { REINSERTION_BINS = (OBJECT_CLASSES - NEW_OBJECT_CLASSES) * SIZE_BINS };

/* Sums over decisions. Starts zeroed. */
struct traffic {
    double new_objects;
    double new_object_bytes;
    double written_bytes;
    double displacing_bytes; /* bytes written while the log was full */

    /* Reinsertion candidates, by class and size. In a shard's sums, `used_bins` lists those that
     * are not zero, so that a merge need not visit the others. */
    struct candidate_totals candidates[REINSERTION_BINS];
    unsigned used_count;
    uint16_t used_bins[REINSERTION_BINS];
};

/* One thread at a time. */
struct threshold {
    /* The results, which the estimator publishes. */
    double value;
    double wear_cost;
    double cycle_ticks;

    double capacity_bytes;
    bool on_flash;
    bool counts_bytes;

    /* Both decay. */
    struct traffic recent;
    struct shadow_stats stats;
};

/* For the later bytes of a streamed value, `objects` is 0. */
void traffic_add_new_object(struct traffic *traffic, unsigned objects, uint64_t bytes,
                            bool has_free_space, bool is_written);
void traffic_add_reinsertion_candidate(struct traffic *traffic, unsigned class_id, uint64_t bytes,
                                       bool is_reinserted);

void threshold_init(struct threshold *threshold, const struct admission_config *config);

/* Adds a shard's sums to the threshold's, and zeroes them. */
void threshold_merge(struct threshold *threshold, struct traffic *traffic);

/* Return the mean size of new objects, and recompute cycle_ticks from the share of them that is
 * written. Both need at least one new object to have been recorded. */
double threshold_mean_bytes(const struct threshold *threshold);
void threshold_measure_cycle(struct threshold *threshold);

/* Recomputes `wear_cost` and `value`, and then multiplies the sums by `decay_factor`. */
void threshold_update(struct threshold *threshold, const struct hit_density_model *model,
                      struct shadow_stats stats, double decay_factor);
