/* LHD's model, shared by eviction=lhd and the simulator's lhd. An object's hit density is its
 * expected hits divided by its expected remaining time in the cache. It is learned from the ages at
 * which objects of the same class were hit or evicted.
 *
 * An age is the time since the last reference, in any unit. An object's class depends on its age at
 * its last hit. */
#pragma once

#include <stdatomic.h>

#include "base/bytes.h"

enum {
    LHD_CLASSES = 16,
    LHD_NEVER_HIT = 0,        /* the class of a new object */
    LHD_AGE_BINS = 240,       /* eight for each doubling of age, up to 2^32 */
    LHD_EXPLORER_SHARE = 100, /* explorers (see lhd.c) get one part in this many of the cache */
    LHD_EXPLORER_ODDS = 32,   /* one object in this many may become an explorer */
    LHD_EXPLORER_CYCLES = 8,  /* an explorer's greatest age, in cache turnovers */
};

struct lhd_class {
    /* Hits since the last update; relaxed. */
    _Atomic uint64_t new_hits[LHD_AGE_BINS];

    float hits[LHD_AGE_BINS];
    double evictions[LHD_AGE_BINS]; /* counted one by one, so too many for a float */
    float density[LHD_AGE_BINS];
};

/* One thread at a time, except for lhd_model_on_hit. */
struct lhd_model {
    struct lhd_class classes[LHD_CLASSES];
};

/* Until the first update, younger objects rank higher, and so do objects that were hit. */
void lhd_model_init(struct lhd_model *model);

/* Safe from any thread. */
void lhd_model_on_hit(struct lhd_model *model, unsigned class_id, uint32_t age);

void lhd_model_on_eviction(struct lhd_model *model, unsigned class_id, uint32_t age);

/* Recomputes the densities, and then decays the counts by a tenth. */
void lhd_model_update(struct lhd_model *model);

/* Returns the class of an object that is hit at `age`. Each class spans a factor of 4 in age, so
 * that they cover caches of any size. */
static inline unsigned lhd_class_after_hit(uint32_t age)
{
    return MIN(1 + log2_floor(age) / 2, LHD_CLASSES - 1);
}

static inline unsigned lhd_age_bin(uint32_t age)
{
    unsigned shift = 28U - (unsigned)__builtin_clz(age | 8);

    return shift * 8 + (age >> shift);
}

/* Returns the expected hits per unit of time. Divide by the object's size to rank it. */
static inline float lhd_model_density(const struct lhd_model *model, unsigned class_id,
                                      uint32_t age)
{
    return model->classes[class_id].density[lhd_age_bin(age)];
}
