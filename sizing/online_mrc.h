/* The miss-ratio curve and working set of a running cache, from a sample of its keys.
 *
 * The sample is an LRU stack that reaches to ONLINE_MRC_MAX_CAPACITIES times the capacity and from
 * which expired keys leave. The curve's shape comes from that stack, and its level from the hit
 * ratio that the cache really has. Old requests fade. The sampling rate follows the room in the
 * fixed memory, and falls to 1 in 512 while the cache is very busy.
 *
 * Every call but online_mrc_free is safe from any thread. Times are on the cache's clock, and an
 * expiry of 0 is never. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    ONLINE_MRC_MAX_CAPACITIES = 8,
    ONLINE_MRC_MIN_BYTES = 8 << 10,
    ONLINE_MRC_AMPLE_BYTES = 256 << 10
};

/* Of all keys, since the cache was opened. */
struct online_mrc_totals {
    uint64_t gets;
    uint64_t hits;
};

struct online_mrc_setup {
    size_t memory_bytes;     /* all that is ever allocated; at least ONLINE_MRC_MIN_BYTES */
    uint64_t capacity_bytes; /* of the cache, counted as the objects' bytes below are */

    /* Called now and then, from within any call below. It must not wait for a lock. */
    struct online_mrc_totals (*totals)(void *context);
    void *context;
};

struct online_mrc {
    /* Relaxed: a key that is let through by an older mask is checked again under the lock. */
    _Atomic uint64_t sample_mask;
};

struct online_mrc_working_set {
    uint64_t objects;
    uint64_t bytes;
};

/* Returns NULL when out of memory. */
struct online_mrc *online_mrc_new(const struct online_mrc_setup *setup);

/* NULL is allowed. */
void online_mrc_free(struct online_mrc *mrc);

/* The four calls that follow need only be made for a key of which this is true. */
static inline bool online_mrc_samples(const struct online_mrc *mrc, uint64_t hash)
{
    return !(hash & atomic_load_explicit(&mrc->sample_mask, memory_order_relaxed));
}

/* These two never wait. A hit describes its object, which the sample may not know: the cache may
 * have started warm. */
void online_mrc_hit(struct online_mrc *mrc, uint64_t hash, uint64_t bytes, uint32_t expiry,
                    uint32_t now);
void online_mrc_miss(struct online_mrc *mrc, uint64_t hash, uint32_t now);

/* These two may wait for some microseconds. */
void online_mrc_set(struct online_mrc *mrc, uint64_t hash, uint64_t bytes, uint32_t expiry,
                    uint32_t now);
void online_mrc_delete(struct online_mrc *mrc, uint64_t hash, uint32_t now);

/* The hit ratio to expect of the recent gets at another capacity; beyond the reach, that at the
 * reach. It never falls as the capacity grows. Returns false before the first get. */
bool online_mrc_hit_ratio(struct online_mrc *mrc, uint64_t capacity_bytes, uint32_t now,
                          double *ratio);

/* The unexpired objects that were recently set or asked for, up to about the reach. */
struct online_mrc_working_set online_mrc_working_set(struct online_mrc *mrc, uint32_t now);
