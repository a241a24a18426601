/* A random order of 0 .. count - 1 that is computed, not stored, so any count costs no memory. */
#pragma once

#include <stdint.h>

enum { SHUFFLE_ROUNDS = 4 };

struct shuffle {
    uint64_t count;
    uint64_t mask;
    unsigned shift;
    uint64_t keys[SHUFFLE_ROUNDS];
};

void shuffle_init(struct shuffle *shuffle, uint64_t count, uint64_t seed);

/* `position` is less than the count. */
uint64_t shuffle_at(const struct shuffle *shuffle, uint64_t position);
