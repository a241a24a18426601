/* A seeded mix of all that changes a cache, kept account of by an oracle: sets of every size, with
 * and without a TTL, streamed values, deletes, queued batches, gets, syncs and flushes. */
#pragma once

#include "tests/support/oracle.h"
#include "tests/support/random.h"

enum { WORKLOAD_LARGEST_BYTES = 200000 };

/* One thread's part. It allocates nothing itself. */
struct workload {
    struct oracle *oracle;
    weir *cache;
    struct random random;
    unsigned lane;        /* it writes the keys that leave this remainder, */
    unsigned lanes;       /* when divided by this; a single lane also advances the clock */
    unsigned sync_rarity; /* one request in so many is a sync or a flush; 0 for none */

    /* One request in so many is a clear; 0 for none. */
    unsigned clear_rarity;

    /* Each request also sets so many tiny values under new keys, which makes the index grow. */
    unsigned fillers;

    uint64_t syncs;  /* that succeeded */
    uint64_t errors; /* but for a value that was evicted while it was written */
    uint8_t value[WORKLOAD_LARGEST_BYTES];
};

/* For a single lane. The caller sets `cache`, and frees it with free. */
struct workload *workload_new(struct oracle *oracle, uint64_t seed, unsigned sync_rarity);

void workload_run(struct workload *workload, uint64_t requests);

void workload_sync(struct workload *workload, int (*sync)(weir *cache));
