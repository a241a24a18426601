/* An object's rank under LFU: its count of uses, and below that the time of its last use. */
#pragma once

#include "base/bytes.h"
#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

enum { LFU_CLOCK_BITS = 40 };

static inline uint64_t lfu_count(uint64_t rank)
{
    return rank >> LFU_CLOCK_BITS;
}

/* After one more use. A new object's rank is 0 before its first. */
static inline uint64_t lfu_next_rank(const struct store *store, uint64_t rank)
{
    return MIN(lfu_count(rank) + 1, lfu_count(UINT64_MAX)) << LFU_CLOCK_BITS |
           (store->clock & (bit(LFU_CLOCK_BITS) - 1));
}
