/* Sorts admitted objects into streams by Psyche's rule. An object that the log would evict before
 * it expires joins the log; any other joins the bucket for its TTL. Decisions only, no I/O. */
#pragma once

#include <stdint.h>

enum { STREAM_LOG = 0, SORTER_MAX_BUCKETS = 12, SORTER_SAMPLES = 15 };

/* Starts zeroed but for `buckets`. One thread at a time. */
struct sorter {
    unsigned buckets;
    uint32_t lifetimes[SORTER_SAMPLES]; /* of the latest evicted segments, in seconds */
    uint64_t evictions;
    uint32_t median_lifetime;
    uint32_t last_eviction;
};

/* Takes note of a segment that was evicted `lifetime` seconds after it was filled. */
void sorter_note_eviction(struct sorter *sorter, uint32_t lifetime, uint32_t now);

/* Returns STREAM_LOG, or a bucket from 1 to `buckets`. An `expiry` of 0 is never. */
unsigned sorter_choose(const struct sorter *sorter, uint32_t expiry, uint32_t now);
