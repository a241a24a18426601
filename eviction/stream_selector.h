/* Chooses the stream that an admitted object is appended to, by Psyche's rule. An object that would
 * be evicted before it expires goes to the main log. Any other goes to the bucket for its TTL,
 * whose segments expire whole and are freed without I/O. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { STREAM_LOG = 0, MAX_TTL_BUCKETS = 12, LIFETIME_SAMPLES = 15 };

/* Zero it and set `buckets` before use. */
struct stream_selector {
    unsigned buckets;
    uint32_t lifetimes[LIFETIME_SAMPLES]; /* of the latest evicted segments, in seconds */
    uint64_t evictions;

    /* Relaxed. The median of `lifetimes` is in the high half, and the time of the last eviction in
     * the low half. The median is stored plus one, so this is 0 until the first eviction. */
    _Atomic uint64_t prediction;
};

/* Records that a segment was evicted `lifetime` seconds after it was sealed. One thread at a
 * time. */
void stream_selector_on_eviction(struct stream_selector *selector, uint32_t lifetime, uint32_t now);

/* Returns STREAM_LOG, or a bucket from 1 to `buckets`. An `expiry` of 0 is never. Any thread. */
unsigned stream_selector_choose(const struct stream_selector *selector, uint32_t expiry,
                                uint32_t now);
