/* Fast seeded random numbers (SplitMix64) for generating load. Not for secrets. */
#pragma once

#include <stdint.h>

#include "base/hash.h"

struct rng {
    uint64_t state;
};

static inline uint64_t rng_next(struct rng *rng)
{
    rng->state += UINT64_C(0x9e3779b97f4a7c15);
    return hash_mix(rng->state);
}

/* Maps random bits to [0, 1). */
static inline double rng_fraction(uint64_t bits)
{
    return (double)(int64_t)(bits >> 11) * 0x1p-53;
}
