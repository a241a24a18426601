/* The outlook: from the waits of sampled objects, how many hits a write of each kind of object
 * earns.
 *
 * A write holds its space for a whole turn of the log. If the object is next wanted at t, the write
 * saves one miss; and refusing it would only have put the write off until t. So its *yield* is
 * P(t < turn) / E[min(t, turn) / turn]: the hit density of LHD, in hits for each turn. */
#pragma once

#include "admission/learned/object_class.h"
#include "admission/learned/reuse_sampler.h"

/* Time is the bytes of newcomers, in ticks. */
enum { TICKS_PER_CAPACITY = 1024, AGE_BINS = 14, FIRST_BIN_TICKS = 32 };
enum { OLDEST_AGE = FIRST_BIN_TICKS << (AGE_BINS - 1) };

/* Of the ages up to twice those of the bin before. */
struct age_bin {
    double gets;
    double changes;
    double exposure; /* in widths of the bin */
};

struct size_stats {
    double gets;
    double expected_gets;
};

/* Starts zeroed. One thread at a time. */
struct hit_density_model {
    struct age_bin bins[OBJECT_CLASSES][AGE_BINS];
    float rates[OBJECT_CLASSES][AGE_BINS];     /* gets for each unit of exposure */
    float densities[OBJECT_CLASSES][AGE_BINS]; /* if a turn ended with the bin */
    float cycle_densities[OBJECT_CLASSES];

    /* How much more often than its kinds predict a band of sizes is wanted. */
    struct size_stats size_bins[CLASS_GROUPS][SIZE_BINS];
    float size_factors[CLASS_GROUPS][SIZE_BINS];
};

/* Fades evidence, and ends it before it becomes so small a number that arithmetic slows down. */
static inline double hit_density_decay(double evidence, double decay_factor)
{
    return evidence > 1e-6 ? evidence * decay_factor : 0;
}

static inline uint16_t hit_density_label(unsigned class_id, unsigned size_bin)
{
    return (uint16_t)(class_id * SIZE_BINS + size_bin);
}

/* A interval_visitor, for waits with such labels. */
void hit_density_on_interval(void *context, struct reuse_interval interval);

/* Lets `ticks` pass, in which old evidence fades, and makes new forecasts for turns of this length.
 */
void hit_density_update(struct hit_density_model *model, double ticks, double cycle_ticks);

/* The yield in a turn of any length. */
double hit_density_within(const struct hit_density_model *model, unsigned class_id, double ticks);

static inline float hit_density_size_factor(const struct hit_density_model *model,
                                            unsigned class_id, unsigned size_bin)
{
    return model->size_factors[group_of_class(class_id)][size_bin];
}
