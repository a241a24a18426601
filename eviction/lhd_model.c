#include "eviction/lhd_model.h"

#define DECAY_FACTOR 0.9F

/* Bins widen with age. The paper uses bins of one width, which it then has to tune. */
static float bin_width(unsigned bin)
{
    return (float)bit(MAX(bin / 8, 1) - 1);
}

void lhd_model_init(struct lhd_model *model)
{
    memset(model, 0, sizeof *model);
    for (unsigned class_id = 0; class_id < LHD_CLASSES; class_id++) {
        float age = 0;

        for (unsigned bin = 0; bin < LHD_AGE_BINS; bin++) {
            age += bin_width(bin);
            model->classes[class_id].density[bin] = (class_id == LHD_NEVER_HIT ? 0.25F : 1) / age;
        }
    }
}

void lhd_model_on_hit(struct lhd_model *model, unsigned class_id, uint32_t age)
{
    atomic_fetch_add_explicit(&model->classes[class_id].new_hits[lhd_age_bin(age)], 1,
                              memory_order_relaxed);
}

void lhd_model_on_eviction(struct lhd_model *model, unsigned class_id, uint32_t age)
{
    model->classes[class_id].evictions[lhd_age_bin(age)]++;
}

/* Works from the oldest bin down, because an object's future is estimated from all the objects that
 * reached at least its age. */
static void update_class(struct lhd_class *stats)
{
    double hits = 0;
    double lifetimes = 0;
    double remaining_time = 0;

    for (unsigned bin = LHD_AGE_BINS; bin-- > 0;) {
        stats->hits[bin] +=
            (float)atomic_exchange_explicit(&stats->new_hits[bin], 0, memory_order_relaxed);
        hits += stats->hits[bin];
        lifetimes += stats->hits[bin] + stats->evictions[bin];
        remaining_time += lifetimes * bin_width(bin);
        stats->density[bin] = lifetimes > 1e-5 ? (float)(hits / remaining_time) : 0;

        stats->hits[bin] *= DECAY_FACTOR;
        stats->evictions[bin] *= DECAY_FACTOR;
    }
}

void lhd_model_update(struct lhd_model *model)
{
    for (unsigned class_id = 0; class_id < LHD_CLASSES; class_id++)
        update_class(&model->classes[class_id]);
}
