/* One six-way bucket of a store's hash table. All six tags are compared at once, by arithmetic on
 * one word, so a search has almost no branch to mispredict. A key whose bucket is full goes to a
 * later one. */
#pragma once

#include <stdbool.h>

#include "base/bytes.h"

enum { BUCKET_WAYS = 6 };

/* The top 16 bits of `tags` count the keys that passed over this bucket. The count sticks at its
 * highest value. */
#define BUCKET_ONE_OVERFLOW (UINT64_C(1) << (8 * BUCKET_WAYS))
#define BUCKET_MAX_OVERFLOWS (~(BUCKET_ONE_OVERFLOW - 1))

struct key_bucket {
    uint64_t tags; /* a byte for each way; 0 in an empty one */
    uint32_t ids[BUCKET_WAYS];
};

static inline uint8_t bucket_tag(uint64_t hash)
{
    return (uint8_t)MAX(hash >> 24 & 0xff, 1);
}

/* Returns a mask with a bit for each way that has this tag. */
static inline uint64_t bucket_match(const struct key_bucket *bucket, uint8_t tag)
{
    const uint64_t ones = UINT64_C(0x010101010101);
    uint64_t differences = bucket->tags ^ tag * ones;

    return ~(((differences & 0x7f * ones) + 0x7f * ones) | differences) & 0x80 * ones;
}

/* The first way in a mask that is not 0. */
static inline unsigned bucket_way(uint64_t match)
{
    return lowest_bit(match) / 8;
}

static inline bool bucket_has_overflowed(const struct key_bucket *bucket)
{
    return bucket->tags >= BUCKET_ONE_OVERFLOW;
}
