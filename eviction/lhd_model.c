#include "eviction/lhd_model.h"

#define REMEMBERED_SHARE 0.9F

/* Ages are banded by ratio, where the paper coarsens them by a step that it has to tune. */
static float band_width(unsigned band)
{
    return (float)bit(MAX(band / 8, 1) - 1);
}

void hit_density_init(struct hit_density *model)
{
    memset(model, 0, sizeof *model);
    for (unsigned class = 0; class < DENSITY_CLASSES; class ++) {
        float age = 0;

        for (unsigned band = 0; band < DENSITY_AGE_BANDS; band++) {
            age += band_width(band);
            model->classes[class].density[band] = (class == DENSITY_NEVER_HIT ? 0.25F : 1) / age;
        }
    }
}

void hit_density_note_hit(struct hit_density *model, unsigned class, uint32_t age)
{
    atomic_fetch_add_explicit(&model->classes[class].new_hits[density_band(age)], 1,
                              memory_order_relaxed);
}

void hit_density_note_eviction(struct hit_density *model, unsigned class, uint32_t age)
{
    model->classes[class].evictions[density_band(age)]++;
}

/* From the greatest age down, since an object's prospects are those of all that got further. */
static void learn_class(struct density_class *class)
{
    double hits = 0;
    double lifetimes = 0;
    double remaining_time = 0;

    for (unsigned band = DENSITY_AGE_BANDS; band-- > 0;) {
        class->hits[band] +=
            (float)atomic_exchange_explicit(&class->new_hits[band], 0, memory_order_relaxed);
        hits += class->hits[band];
        lifetimes += class->hits[band] + class->evictions[band];
        remaining_time += lifetimes * band_width(band);
        class->density[band] = lifetimes > 1e-5 ? (float)(hits / remaining_time) : 0;

        class->hits[band] *= REMEMBERED_SHARE;
        class->evictions[band] *= REMEMBERED_SHARE;
    }
}

void hit_density_learn(struct hit_density *model)
{
    for (unsigned class = 0; class < DENSITY_CLASSES; class ++)
        learn_class(&model->classes[class]);
}
