#include "placement/ranking.h"

#include <stdbool.h>
#include <string.h>

#include "base/hash.h"

enum { DRAW_BITS = 31, LOG_FRACTION_BITS = 26 };

/* -log2(draw / 2^DRAW_BITS) in fixed point. `draw` is not 0. */
static uint32_t negative_log2(uint32_t draw)
{
    unsigned whole = DRAW_BITS - (unsigned)__builtin_clz(draw);
    uint64_t mantissa = (uint64_t)draw << (DRAW_BITS - whole);
    uint32_t logarithm = whole;

    /* Squaring doubles the logarithm, and so brings its next bit before the point. */
    for (int i = 0; i < LOG_FRACTION_BITS; i++) {
        mantissa = mantissa * mantissa >> DRAW_BITS;
        uint32_t bit = (uint32_t)(mantissa >> (DRAW_BITS + 1));
        mantissa >>= bit;
        logarithm = logarithm << 1 | bit;
    }
    return ((uint32_t)DRAW_BITS << LOG_FRACTION_BITS) - logarithm;
}

static uint64_t next_random(uint64_t *state)
{
    return hash_mix(*state += UINT64_C(0x9e3779b97f4a7c15));
}

/* With so few buckets, independent draws would leave some members near to many more buckets than
 * others. So the draws are stratified: each member has one in each of as many equal intervals as
 * there are buckets, in an order of its own. The logarithm makes them exponential, so that once
 * they are divided by capacity, a member is nearest in proportion to its capacity. */
void ranking_draw(const char *id, uint32_t *distances, uint32_t bucket_count)
{
    const uint32_t interval = (UINT32_C(1) << DRAW_BITS) / bucket_count;
    uint64_t state = hash_public(id, strlen(id));

    for (uint32_t i = 0; i < bucket_count; i++) {
        uint32_t draw = i * interval + (uint32_t)hash_reduce(next_random(&state), interval);
        uint64_t place = hash_reduce(next_random(&state), i + 1);

        if (place != i)
            distances[i] = distances[place];
        distances[place] = negative_log2(draw | 1);
    }
}

static bool is_nearer(struct rank one, struct rank other)
{
    if (!other.id)
        return true;

    __extension__ typedef unsigned __int128 wide;
    wide left = (wide)one.distance * other.capacity_bytes;
    wide right = (wide)other.distance * one.capacity_bytes;
    return left != right ? left < right : strcmp(one.id, other.id) < 0;
}

void ranking_insert(struct rank *ranks, size_t count, struct rank member)
{
    for (size_t i = count; i > 0 && is_nearer(member, ranks[i - 1]); i--) {
        if (i < count)
            ranks[i] = ranks[i - 1];
        ranks[i - 1] = member;
    }
}
