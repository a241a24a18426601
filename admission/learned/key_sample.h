/* Selects a share of all keys by their hash, for the reuse sampler and the shadow cache. A smaller
 * sample is always a subset of a larger one, so resizing keeps the keys that it can. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* A zeroed sample is empty. Any thread. */
struct key_sample {
    _Atomic uint32_t tag_limit; /* relaxed */
};

/* A tag is never 0. It avoids the hash's top bits, because those choose buckets. */
static inline uint32_t key_sample_tag(uint64_t hash)
{
    return (uint32_t)(hash >> 8) | 1;
}

/* A sampled key's slot stores this, so that the key can be moved when its table grows. */
static inline uint16_t key_sample_prefix(uint64_t hash)
{
    return (uint16_t)(hash >> 48);
}

/* A key's bucket never falls as `buckets` rises. */
static inline uint32_t key_sample_bucket(uint16_t prefix, uint32_t buckets)
{
    return prefix * buckets >> 16;
}

static inline bool key_sample_has(struct key_sample *sample, uint32_t tag)
{
    return tag <= atomic_load_explicit(&sample->tag_limit, memory_order_relaxed);
}

static inline double key_sample_share(struct key_sample *sample)
{
    return atomic_load_explicit(&sample->tag_limit, memory_order_relaxed) / (double)UINT32_MAX;
}

static inline void key_sample_resize(struct key_sample *sample, double share)
{
    uint32_t limit = share < 1 ? (uint32_t)(share * UINT32_MAX) | 1 : UINT32_MAX;

    atomic_store_explicit(&sample->tag_limit, limit, memory_order_relaxed);
}
