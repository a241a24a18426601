#include "admission/learned/hit_density.h"

#include <math.h>

#include "base/bytes.h"

/* Sparse observations are blended with a prior. These are the priors' weights, in objects observed
 * through a whole bin (exposure) or in gets. */
#define GROUP_PRIOR_EXPOSURE 20.0
#define CLASS_PRIOR_EXPOSURE 20.0
#define CLASS_PRIOR_GETS 3.0
#define SIZE_BIN_PRIOR_GETS 10.0

/* A group's prior for a bin is the previous bin's rate times this trend. Bins double in width, so 2
 * means steady popularity. New objects are assumed to cool and reinsertion candidates are not, so
 * that uncertainty favours what is already in the log. */
#define NEW_OBJECT_TREND 0.7
#define REINSERTION_TREND 2.0

/* The prior for the first bin follows the ghost rule: a key that was hit or has returned is
 * expected again, and an unknown key is not. */
#define UNKNOWN_FIRST_RATE 0.01
#define KNOWN_FIRST_RATE 0.7

static unsigned bin_of(uint32_t age)
{
    return MIN(log2_floor(age / (FIRST_BIN_TICKS / 2)), AGE_BINS - 1);
}

static uint32_t bin_end(unsigned bin)
{
    return (uint32_t)FIRST_BIN_TICKS << bin;
}

static uint32_t bin_width(unsigned bin)
{
    return bin ? bin_end(bin) / 2 : bin_end(bin);
}

void hit_density_on_interval(void *context, struct reuse_interval interval)
{
    struct hit_density_model *model = context;
    unsigned class_id = interval.label / SIZE_BINS;
    unsigned last = bin_of(interval.to_age);
    double expected_gets = 0;

    for (unsigned bin = bin_of(interval.from_age); bin <= last; bin++) {
        uint32_t end = bin < last ? bin_end(bin) : interval.to_age;
        double exposure = (double)(end - interval.from_age) / bin_width(bin);

        model->bins[class_id][bin].exposure += exposure;
        expected_gets += exposure * model->rates[class_id][bin];
        interval.from_age = end;
    }

    double gets = interval.event == EVENT_GET;
    model->bins[class_id][last].gets += gets;
    model->bins[class_id][last].changes += interval.event == EVENT_CHANGE;

    struct size_stats *size_bin =
        &model->size_bins[group_of_class(class_id)][interval.label % SIZE_BINS];
    size_bin->gets += gets;
    size_bin->expected_gets += expected_gets;
}

struct rates {
    double gets[AGE_BINS];
    double changes[AGE_BINS];
};

static void estimate_group_rates(unsigned group, const struct age_bin *bins, struct rates *rates)
{
    double gets = group == GROUP_UNKNOWN || group == GROUP_REINSERTION ? UNKNOWN_FIRST_RATE
                                                                       : KNOWN_FIRST_RATE;
    double trend = group >= GROUP_REINSERTION ? REINSERTION_TREND : NEW_OBJECT_TREND;
    double changes = 0;

    for (unsigned bin = 0; bin < AGE_BINS; bin++) {
        double exposure = bins[bin].exposure + GROUP_PRIOR_EXPOSURE;

        gets = (bins[bin].gets + GROUP_PRIOR_EXPOSURE * gets * trend) / exposure;
        changes = (bins[bin].changes + GROUP_PRIOR_EXPOSURE * changes) / exposure;
        rates->gets[bin] = gets;
        rates->changes[bin] = changes;
    }
}

/* A class's prior is its group's rates, scaled by how much more often the class is requested. */
static void estimate_class_rates(const struct age_bin *bins, const struct rates *group,
                                 struct rates *rates)
{
    double gets = CLASS_PRIOR_GETS;
    double expected_gets = gets;

    for (unsigned bin = 0; bin < AGE_BINS; bin++) {
        gets += bins[bin].gets;
        expected_gets += bins[bin].exposure * group->gets[bin];
    }
    for (unsigned bin = 0; bin < AGE_BINS; bin++) {
        double exposure = bins[bin].exposure + CLASS_PRIOR_EXPOSURE;
        double assumed = group->gets[bin] * gets / expected_gets;

        rates->gets[bin] = (bins[bin].gets + CLASS_PRIOR_EXPOSURE * assumed) / exposure;
        rates->changes[bin] =
            (bins[bin].changes + CLASS_PRIOR_EXPOSURE * group->changes[bin]) / exposure;
    }
}

/* Walks the survival curve bin by bin. An object that is overwritten or deleted before its next get
 * is charged for the whole cycle. */
static void compute_densities(const struct rates *rates, _Atomic float *densities)
{
    double waiting = 1;
    double hit = 0;
    double hit_ticks = 0;

    for (unsigned bin = 0; bin < AGE_BINS; bin++) {
        double rate = rates->gets[bin] + rates->changes[bin] + 1e-9;
        double ended = waiting * (1 - exp(-rate));
        double gets = ended * rates->gets[bin] / rate;
        double mean_wait = 1 / (2 + rate / 2); /* approximate, as a share of the bin */

        waiting -= ended;
        hit += gets;
        hit_ticks += gets * (bin_end(bin) - bin_width(bin) * (1 - mean_wait));
        RELAXED_STORE(densities[bin], (float)(hit / (1 - hit + hit_ticks / bin_end(bin))));
    }
}

/* Short reuse times are observed sooner than long ones, so their bins can decay faster. */
static void decay(struct hit_density_model *model, double ticks, double cycle_ticks)
{
    for (unsigned bin = 0; bin < AGE_BINS; bin++) {
        double decay_factor = exp2(-ticks / MAX(cycle_ticks / 2, 2.0 * bin_end(bin)));

        for (unsigned class_id = 0; class_id < OBJECT_CLASSES; class_id++) {
            struct age_bin *decayed = &model->bins[class_id][bin];

            decayed->gets = hit_density_decay(decayed->gets, decay_factor);
            decayed->changes = hit_density_decay(decayed->changes, decay_factor);
            decayed->exposure = hit_density_decay(decayed->exposure, decay_factor);
        }
    }

    double decay_factor = exp2(-ticks / (2 * cycle_ticks));
    for (unsigned group = 0; group < CLASS_GROUPS; group++) {
        for (unsigned size_bin = 0; size_bin < SIZE_BINS; size_bin++) {
            struct size_stats *decayed = &model->size_bins[group][size_bin];

            decayed->gets = hit_density_decay(decayed->gets, decay_factor);
            decayed->expected_gets = hit_density_decay(decayed->expected_gets, decay_factor);
        }
    }
}

static void estimate_size_factors(struct hit_density_model *model, unsigned group)
{
    const struct size_stats *size_bins = model->size_bins[group];
    double gets = SIZE_BIN_PRIOR_GETS;
    double expected_gets = SIZE_BIN_PRIOR_GETS;

    for (unsigned size_bin = 0; size_bin < SIZE_BINS; size_bin++) {
        gets += size_bins[size_bin].gets;
        expected_gets += size_bins[size_bin].expected_gets;
    }
    for (unsigned size_bin = 0; size_bin < SIZE_BINS; size_bin++) {
        double predicted = size_bins[size_bin].expected_gets * gets / expected_gets;

        RELAXED_STORE(model->size_factors[group][size_bin],
                      (float)((size_bins[size_bin].gets + SIZE_BIN_PRIOR_GETS) /
                              (predicted + SIZE_BIN_PRIOR_GETS)));
    }
}

void hit_density_update(struct hit_density_model *model, double ticks, double cycle_ticks)
{
    struct age_bin sums[CLASS_GROUPS][AGE_BINS] = {0};
    struct rates groups[CLASS_GROUPS];

    decay(model, ticks, cycle_ticks);
    for (unsigned class_id = 0; class_id < OBJECT_CLASSES; class_id++) {
        for (unsigned bin = 0; bin < AGE_BINS; bin++) {
            struct age_bin *sum = &sums[group_of_class(class_id)][bin];

            sum->gets += model->bins[class_id][bin].gets;
            sum->changes += model->bins[class_id][bin].changes;
            sum->exposure += model->bins[class_id][bin].exposure;
        }
    }
    for (unsigned group = 0; group < CLASS_GROUPS; group++) {
        estimate_group_rates(group, sums[group], &groups[group]);
        estimate_size_factors(model, group);
    }

    for (unsigned class_id = 0; class_id < OBJECT_CLASSES; class_id++) {
        struct rates rates;

        estimate_class_rates(model->bins[class_id], &groups[group_of_class(class_id)], &rates);
        for (unsigned bin = 0; bin < AGE_BINS; bin++)
            model->rates[class_id][bin] = (float)rates.gets[bin];
        compute_densities(&rates, model->densities[class_id]);
        RELAXED_STORE(model->cycle_densities[class_id],
                      (float)hit_density_within(model, class_id, cycle_ticks));
    }
}

double hit_density_within(const struct hit_density_model *model, unsigned class_id, double ticks)
{
    const _Atomic float *densities = model->densities[class_id];
    uint32_t age = (uint32_t)MIN(ticks, OLDEST_AGE);
    unsigned bin = bin_of(age);
    double earlier = bin ? RELAXED_LOAD(densities[bin - 1]) : 0;
    double later = RELAXED_LOAD(densities[bin]);

    return later - (later - earlier) * (bin_end(bin) - age) / bin_width(bin);
}
