/* A hashed sample of keys. A smaller share is always part of a larger one. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Starts zeroed, and so empty. Any thread. */
struct sample {
    _Atomic uint32_t tag_limit; /* relaxed */
};

/* Never 0, and independent of the hash's top bits, which choose buckets. */
static inline uint32_t sample_tag(uint64_t hash)
{
    return (uint32_t)(hash >> 8) | 1;
}

static inline bool sample_has(struct sample *sample, uint32_t tag)
{
    return tag <= atomic_load_explicit(&sample->tag_limit, memory_order_relaxed);
}

static inline double sample_share(struct sample *sample)
{
    return atomic_load_explicit(&sample->tag_limit, memory_order_relaxed) / (double)UINT32_MAX;
}

static inline void sample_resize(struct sample *sample, double share)
{
    uint32_t limit = share < 1 ? (uint32_t)(share * UINT32_MAX) | 1 : UINT32_MAX;

    atomic_store_explicit(&sample->tag_limit, limit, memory_order_relaxed);
}
