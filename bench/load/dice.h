/* Fast seeded random numbers (SplitMix64) for generating load. Not for secrets. */
#pragma once

#include <stdint.h>

struct dice {
    uint64_t state;
};

/* Scrambles a number; no two inputs give the same output. */
static inline uint64_t dice_mix(uint64_t bits)
{
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return bits ^ (bits >> 31);
}

static inline uint64_t dice_roll(struct dice *dice)
{
    dice->state += UINT64_C(0x9e3779b97f4a7c15);
    return dice_mix(dice->state);
}

/* Maps random bits to 0 .. limit - 1. */
static inline uint64_t dice_scale(uint64_t bits, uint64_t limit)
{
    return (uint64_t)(((__uint128_t)bits * limit) >> 64);
}

/* Maps random bits to [0, 1). */
static inline double dice_fraction(uint64_t bits)
{
    return (double)(int64_t)(bits >> 11) * 0x1p-53;
}
