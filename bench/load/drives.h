/* An SSD model (bench/ssd/model.h) for each of the cache's devices, fed with the engine's
 * writes. */
#pragma once

#include "bench/ssd/model.h"
#include "tools/lib/cache/setup.h"

/* Starts as {0}, which models nothing. */
struct drives {
    struct ssd_model **models;
    size_t count;
};

/* One model for each of the cache's devices. Call drives_free afterwards, also after a failure. */
int drives_init(struct drives *drives, const struct cache_setup *cache, double over_provisioning);
void drives_free(struct drives *drives);

/* A write observer, as weir.h describes, whose context is a `struct drives`. */
void drives_observe(void *drives, size_t device, uint64_t offset, uint64_t size);

/* The sum over all the drives. */
struct ssd_counts drives_counts(const struct drives *drives);
