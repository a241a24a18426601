/* Hit density, after LHD: the hits that an object is expected to bring for the time that it is
 * expected to stay, learned from the ages at which objects of its class were hit or evicted.
 *
 * An age is the time since the last reference, in any unit. A class is the age at the last hit. */
#pragma once

#include <stdatomic.h>

#include "base/bytes.h"

enum {
    DENSITY_CLASSES = 16,
    DENSITY_NEVER_HIT = 0,        /* the class of a new object */
    DENSITY_AGE_BANDS = 240,      /* eight to a doubling, up to 2^32 */
    DENSITY_EXPLORER_SHARE = 100, /* one part in so many of a cache is kept to a great age */
    DENSITY_EXPLORER_ODDS = 32,   /* one object in so many applies for that */
    DENSITY_EXPLORER_TURNS = 8,   /* that age, in the times that a cache takes to turn over */
};

struct density_class {
    /* Since the last lesson; relaxed. */
    _Atomic uint64_t new_hits[DENSITY_AGE_BANDS];

    float hits[DENSITY_AGE_BANDS];
    double evictions[DENSITY_AGE_BANDS]; /* counted one by one, so too many for a float */
    float density[DENSITY_AGE_BANDS];
};

/* One thread at a time, but for hit_density_note_hit. */
struct hit_density {
    struct density_class classes[DENSITY_CLASSES];
};

/* Until the first lesson, the youngest object ranks highest, and one that was hit a little higher.
 */
void hit_density_init(struct hit_density *model);

/* Safe from any thread. */
void hit_density_note_hit(struct hit_density *model, unsigned class, uint32_t age);

void hit_density_note_eviction(struct hit_density *model, unsigned class, uint32_t age);

/* Ranks anew by what has been noted, of which it then forgets a tenth. */
void hit_density_learn(struct hit_density *model);

/* The class of an object that is hit at `age`. They are a factor of 4 apart, to suit any cache. */
static inline unsigned density_class_after(uint32_t age)
{
    return MIN(1 + log2_floor(age) / 2, DENSITY_CLASSES - 1);
}

static inline unsigned density_band(uint32_t age)
{
    unsigned shift = 28U - (unsigned)__builtin_clz(age | 8);

    return shift * 8 + (age >> shift);
}

/* Expected hits for each unit of time. Divide by the object's size to rank it. */
static inline float hit_density_of(const struct hit_density *model, unsigned class, uint32_t age)
{
    return model->classes[class].density[density_band(age)];
}
