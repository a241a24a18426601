/* A seeded generator (SplitMix64), so that a failure can be repeated: `struct random r = {42};` */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct random {
    uint64_t state;
};

static inline uint64_t random_next(struct random *random)
{
    uint64_t bits = random->state += UINT64_C(0x9e3779b97f4a7c15);

    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

/* From 0 to limit - 1; 0 if the limit is. */
static inline uint64_t random_below(struct random *random, uint64_t limit)
{
    return limit ? random_next(random) % limit : 0;
}

static inline void random_fill(struct random *random, void *buffer, size_t size)
{
    for (size_t done = 0; done < size; done += 8) {
        uint64_t bits = random_next(random);

        memcpy((char *)buffer + done, &bits, size - done < 8 ? size - done : 8);
    }
}
