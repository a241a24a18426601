#include "bench/load/shuffle.h"

#include "bench/load/rng.h"

void shuffle_init(struct shuffle *shuffle, uint64_t count, uint64_t seed)
{
    unsigned bits = 64 - (unsigned)__builtin_clzll((count - 1) | 1);
    struct rng rng = {seed};

    shuffle->count = count;
    shuffle->mask = UINT64_MAX >> (64 - bits);
    shuffle->shift = (bits + 1) / 2;
    for (unsigned round = 0; round < SHUFFLE_ROUNDS; round++)
        shuffle->keys[round] = rng_next(&rng);
}

/* Each step permutes the numbers under the mask. Repeating it until the result is below the count
 * leaves a permutation of those alone, and takes fewer than two tries on average. */
uint64_t shuffle_at(const struct shuffle *shuffle, uint64_t position)
{
    do {
        for (unsigned round = 0; round < SHUFFLE_ROUNDS; round++) {
            uint64_t key = shuffle->keys[round];

            position = (position * (key | 1) + (key >> 24)) & shuffle->mask;
            position ^= position >> shuffle->shift;
        }
    } while (position >= shuffle->count);
    return position;
}
