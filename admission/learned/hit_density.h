/* Predicts the hits that a write will bring, for each class of object, from sampled reuse times.
 *
 * A write occupies its space for a whole log cycle. If the next get comes at time t within the
 * cycle, the write saves one miss. Refusing it would only have delayed the write until t, so only
 * the space until t is charged to it. The result is LHD's hit density, in hits per cycle:
 *
 *     P(t < cycle) / E[min(t, cycle) / cycle]
 *
 * eviction/lhd_model.h learns a similar quantity, but from objects that are in the cache, whose
 * lifetimes end in a hit or an eviction. This model must also value objects that were never
 * admitted, from a small sample of unfinished intervals. The two share no estimation step. */
#pragma once

#include "admission/learned/object_class.h"
#include "admission/learned/reuse_sampler.h"
#include "admission/relaxed.h"
#include "base/bytes.h"

/* A tick passes with each 1,024th of the log's capacity in new objects, admitted or not. */
enum { TICKS_PER_CAPACITY = 1024, AGE_BINS = 14, FIRST_BIN_TICKS = 32 };
enum { OLDEST_AGE = FIRST_BIN_TICKS << (AGE_BINS - 1) };

/* What was observed in one range of ages. Each bin ends at twice the age of the previous one.
 * `changes` are overwrites and deletes. */
struct age_bin {
    double gets;
    double changes;
    double exposure; /* the time that sampled objects spent at these ages, in bin widths */
};

struct size_stats {
    double gets;
    double expected_gets;
};

/* Starts zeroed. One thread at a time changes it, while any thread reads the predictions. */
struct hit_density_model {
    /* The predictions, which are relaxed. `densities` are for a cycle that ends where the bin does.
     * A size factor is the gets seen in a size bin, over those that the classes predict. */
    _Atomic float densities[OBJECT_CLASSES][AGE_BINS];
    _Atomic float cycle_densities[OBJECT_CLASSES];
    _Atomic float size_factors[CLASS_GROUPS][SIZE_BINS];

    _Alignas(CACHE_LINE_BYTES) struct age_bin bins[OBJECT_CLASSES][AGE_BINS];
    float rates[OBJECT_CLASSES][AGE_BINS]; /* gets per unit of exposure */
    struct size_stats size_bins[CLASS_GROUPS][SIZE_BINS];
};

/* Decays a sum. Tiny sums become 0, because arithmetic on denormal numbers is slow. */
static inline double hit_density_decay(double evidence, double decay_factor)
{
    return evidence > 1e-6 ? evidence * decay_factor : 0;
}

static inline uint16_t hit_density_label(unsigned class_id, unsigned size_bin)
{
    return (uint16_t)(class_id * SIZE_BINS + size_bin);
}

/* The reuse sampler's callback. `context` is the model, and labels come from hit_density_label. */
void hit_density_on_interval(void *context, struct reuse_interval interval);

/* Decays the observations by `ticks` of elapsed time, and recomputes the densities for a log cycle
 * of `cycle_ticks`. */
void hit_density_update(struct hit_density_model *model, double ticks, double cycle_ticks);

/* Returns a class's hit density for a stay of `ticks`, interpolated between bins. */
double hit_density_within(const struct hit_density_model *model, unsigned class_id, double ticks);

static inline float hit_density_size_factor(const struct hit_density_model *model,
                                            unsigned class_id, unsigned size_bin)
{
    return RELAXED_LOAD(model->size_factors[group_of_class(class_id)][size_bin]);
}
