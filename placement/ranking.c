#include "placement/ranking.h"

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
 * others. So the draws are stratified: each member has one in each of BUCKETS equal intervals, in
 * an order of its own. The logarithm makes them exponential, so that once they are divided by
 * capacity, a member is nearest in proportion to its capacity. */
static void draw_distances(const char *id, uint32_t distances[BUCKETS])
{
    const uint32_t interval = (UINT32_C(1) << DRAW_BITS) / BUCKETS;
    uint64_t state = hash_public(id, strlen(id));

    for (uint32_t i = 0; i < BUCKETS; i++) {
        uint32_t draw = i * interval + (uint32_t)hash_reduce(next_random(&state), interval);
        uint64_t place = hash_reduce(next_random(&state), i + 1);

        if (place != i)
            distances[i] = distances[place];
        distances[place] = negative_log2(draw | 1);
    }
}

struct candidate {
    const struct node *node;
    uint32_t distance;
};

static bool is_nearer(struct candidate one, struct candidate other)
{
    if (!other.node)
        return true;

    __extension__ typedef unsigned __int128 wide;
    wide left = (wide)one.distance * other.node->capacity_bytes;
    wide right = (wide)other.distance * one.node->capacity_bytes;
    return left != right ? left < right : strcmp(one.node->id, other.node->id) < 0;
}

static void insert(struct candidate ranked[MAX_HOLDERS], struct candidate candidate)
{
    for (size_t i = MAX_HOLDERS; i > 0 && is_nearer(candidate, ranked[i - 1]); i--) {
        if (i < MAX_HOLDERS)
            ranked[i] = ranked[i - 1];
        ranked[i - 1] = candidate;
    }
}

void rank_members(const struct node *members, size_t count, uint8_t nearest[BUCKETS][MAX_HOLDERS])
{
    struct candidate ranked[BUCKETS][MAX_HOLDERS] = {0};

    for (size_t m = 0; m < count; m++) {
        uint32_t distances[BUCKETS];

        draw_distances(members[m].id, distances);
        for (size_t b = 0; b < BUCKETS; b++)
            insert(ranked[b], (struct candidate){&members[m], distances[b]});
    }

    for (size_t b = 0; b < BUCKETS; b++)
        for (size_t i = 0; i < MAX_HOLDERS; i++)
            nearest[b][i] = ranked[b][i].node ? (uint8_t)(ranked[b][i].node - members) : NO_NODE;
}
