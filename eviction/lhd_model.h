/* Hit density, after LHD: the hits that an object is expected to bring for the time that it is
 * expected to stay, learned from the ages at which objects of its class were hit or evicted.
 *
 * An age is the time since the last reference, in any unit. A class is the age at the last hit. */
#pragma once

#include <stdatomic.h>

#include "base/bytes.h"

enum {
    LHD_CLASSES = 16,
    LHD_NEVER_HIT = 0,        /* the class of a new object */
    LHD_AGE_BINS = 240,       /* eight to a doubling, up to 2^32 */
    LHD_EXPLORER_SHARE = 100, /* one part in so many of a cache is kept to a great age */
    LHD_EXPLORER_ODDS = 32,   /* one object in so many applies for that */
    LHD_EXPLORER_CYCLES = 8,  /* that age, in the times that a cache takes to turn over */
};

struct lhd_class {
    /* Since the last lesson; relaxed. */
    _Atomic uint64_t new_hits[LHD_AGE_BINS];

    float hits[LHD_AGE_BINS];
    double evictions[LHD_AGE_BINS]; /* counted one by one, so too many for a float */
    float density[LHD_AGE_BINS];
};

/* One thread at a time, but for lhd_model_on_hit. */
struct lhd_model {
    struct lhd_class classes[LHD_CLASSES];
};

/* Until the first lesson, the youngest object ranks highest, and one that was hit a little higher.
 */
void lhd_model_init(struct lhd_model *model);

/* Safe from any thread. */
void lhd_model_on_hit(struct lhd_model *model, unsigned class_id, uint32_t age);

void lhd_model_on_eviction(struct lhd_model *model, unsigned class_id, uint32_t age);

/* Ranks anew by what has been noted, of which it then forgets a tenth. */
void lhd_model_update(struct lhd_model *model);

/* The class of an object that is hit at `age`. They are a factor of 4 apart, to suit any cache. */
static inline unsigned lhd_class_after_hit(uint32_t age)
{
    return MIN(1 + log2_floor(age) / 2, LHD_CLASSES - 1);
}

static inline unsigned lhd_age_bin(uint32_t age)
{
    unsigned shift = 28U - (unsigned)__builtin_clz(age | 8);

    return shift * 8 + (age >> shift);
}

/* Expected hits for each unit of time. Divide by the object's size to rank it. */
static inline float lhd_model_density(const struct lhd_model *model, unsigned class_id,
                                      uint32_t age)
{
    return model->classes[class_id].density[lhd_age_bin(age)];
}
