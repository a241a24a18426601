/* Sorts admitted objects into streams by Psyche's rule. An object that the log would evict before
 * it expires joins the log; any other joins the bucket for its TTL. Decisions only, no I/O. */
#pragma once

#include <stdint.h>

enum { STREAM_LOG = 0, MAX_TTL_BUCKETS = 12, LIFETIME_SAMPLES = 15 };

/* Starts zeroed but for `buckets`. One thread at a time. */
struct stream_selector {
    unsigned buckets;
    uint32_t lifetimes[LIFETIME_SAMPLES]; /* of the latest evicted segments, in seconds */
    uint64_t evictions;
    uint32_t median_lifetime;
    uint32_t last_eviction;
};

/* Takes note of a segment that was evicted `lifetime` seconds after it was filled. */
void stream_selector_on_eviction(struct stream_selector *selector, uint32_t lifetime, uint32_t now);

/* Returns STREAM_LOG, or a bucket from 1 to `buckets`. An `expiry` of 0 is never. */
unsigned stream_selector_choose(const struct stream_selector *selector, uint32_t expiry,
                                uint32_t now);
