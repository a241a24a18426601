/* Estimates the miss-ratio curve (MRC) and the working set of a running cache, in fixed memory.
 *
 * A sample of the keys is kept in an LRU stack, which covers ONLINE_MRC_MAX_CAPACITIES times the
 * capacity and drops expired keys. The stack gives the curve's shape, and the curve is shifted to
 * match the cache's real hit ratio. Old requests decay. The sampling rate is the highest power of
 * two that fits the memory, and falls to 1 in 512 while the cache is very busy.
 *
 * Every call except online_mrc_free is safe from any thread. Times are on the cache's clock, and an
 * expiry of 0 means never. */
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

/* Counts for all keys, sampled or not, since the cache was opened. */
struct online_mrc_totals {
    uint64_t gets;
    uint64_t hits;
};

struct online_mrc_setup {
    size_t memory_bytes;     /* all that is ever allocated; at least ONLINE_MRC_MIN_BYTES */
    uint64_t capacity_bytes; /* the cache's capacity, in the same measure as objects' `bytes` */

    /* Called now and then, from within any call below. It must not wait for a lock. */
    struct online_mrc_totals (*totals)(void *context);
    void *context;
};

struct online_mrc {
    /* Relaxed, because a key that passes a stale mask is checked again under the lock. */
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

/* Reports whether a key is sampled. The next four calls can be skipped for other keys. */
static inline bool online_mrc_samples(const struct online_mrc *mrc, uint64_t hash)
{
    return !(hash & atomic_load_explicit(&mrc->sample_mask, memory_order_relaxed));
}

/* These two never block. A hit gives its object's size and expiry, because after a warm restart the
 * sample has not seen the set. */
void online_mrc_hit(struct online_mrc *mrc, uint64_t hash, uint64_t bytes, uint32_t expiry,
                    uint32_t now);
void online_mrc_miss(struct online_mrc *mrc, uint64_t hash, uint32_t now);

/* These two may wait for some microseconds. */
void online_mrc_set(struct online_mrc *mrc, uint64_t hash, uint64_t bytes, uint32_t expiry,
                    uint32_t now);
void online_mrc_delete(struct online_mrc *mrc, uint64_t hash, uint32_t now);

/* Estimates the hit ratio that recent gets would have had at another capacity. It never falls as
 * the capacity grows, and is flat beyond the range of the stack. Returns false before the first
 * get. */
bool online_mrc_hit_ratio(struct online_mrc *mrc, uint64_t capacity_bytes, uint32_t now,
                          double *ratio);

/* Estimates the unexpired objects that were recently set or requested, within the stack's range. */
struct online_mrc_working_set online_mrc_working_set(struct online_mrc *mrc, uint32_t now);
