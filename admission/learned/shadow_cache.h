/* A miniature simulation of admission=ghost eviction=fifo, in bounded memory, on a sample of the
 * cache's own requests. It shows whether that simple rule would miss less than the learned one. */
#pragma once

#include <stddef.h>

#include "admission/config.h"

/* Counts for the sampled keys. Misses and sets are in bytes under minimize=bytes. */
struct shadow_stats {
    double real_misses;
    double shadow_misses;
    double sets;
    double shadow_cycles; /* the bytes that the shadow cache wrote, in log capacities */
};

struct shadow_cache;

size_t shadow_cache_bytes(uint32_t slots);

/* Returns NULL when out of memory. */
struct shadow_cache *shadow_cache_new(const struct admission_config *config, uint32_t slots,
                                      uint32_t max_slots);
void shadow_cache_free(struct shadow_cache *shadow);

/* Any thread. A race may miscount a request. Repeated hits on a key write no shared memory. */
void shadow_cache_on_get(struct shadow_cache *shadow, uint64_t hash);
void shadow_cache_on_miss(struct shadow_cache *shadow, uint64_t hash);
void shadow_cache_on_set(struct shadow_cache *shadow, uint64_t hash, uint64_t bytes,
                         uint32_t ttl_seconds);
void shadow_cache_on_delete(struct shadow_cache *shadow, uint64_t hash);
void shadow_cache_set_time(struct shadow_cache *shadow, uint32_t now);

/* ---- One thread at a time ---- */

/* Raises `slots`, up to `max_slots`, and keeps the keys. */
void shadow_cache_grow(struct shadow_cache *shadow, uint32_t slots);

/* Returns the counts since the last update, and resizes the sample for objects of `mean_bytes`. */
struct shadow_stats shadow_cache_update(struct shadow_cache *shadow, double mean_bytes);
