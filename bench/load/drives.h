/* An SSD model (bench/ssd/model.h) for each of the cache's devices, fed with the engine's
 * writes and discards. */
#pragma once

#include "bench/ssd/model.h"
#include "tools/lib/cache/setup.h"

/* Starts as {0}, which models nothing. */
struct drives {
    struct ssd_model **models;
    size_t count;
};

/* One model for each of the cache's devices. Call drives_free afterwards, also after a failure. */
int drives_init(struct drives *drives, const struct cache_setup *cache, double over_provisioning,
                unsigned streams);
void drives_free(struct drives *drives);

/* A device observer, as weir.h describes, whose context is a `struct drives`. The engine's streams
 * are folded onto the drive's as the engine folds them onto a real drive's placement handles. */
void drives_observe_write(void *drives, size_t device, uint64_t offset, uint64_t size,
                          unsigned stream);
void drives_observe_discard(void *drives, size_t device, uint64_t offset, uint64_t size);

/* The sum over all the drives. */
struct ssd_counts drives_counts(const struct drives *drives);
