/* Fast seeded random numbers (SplitMix64) for generating load. Not for secrets. */
#pragma once

#include <stdint.h>

#include "base/hash.h"

struct dice {
    uint64_t state;
};

static inline uint64_t dice_roll(struct dice *dice)
{
    dice->state += UINT64_C(0x9e3779b97f4a7c15);
    return hash_mix(dice->state);
}

/* Maps random bits to [0, 1). */
static inline double dice_fraction(uint64_t bits)
{
    return (double)(int64_t)(bits >> 11) * 0x1p-53;
}
