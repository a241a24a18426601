/* The rival: a miniature simulation of admission=ghost eviction=fifo on a hashed sample of the
 * cache's own requests, in fixed memory. It tells whether the learned rule is doing better. */
#pragma once

#include "admission/admission.h"

/* Of the sampled keys, in objects or bytes as the configuration says. */
struct shadow_stats {
    double real_misses;
    double shadow_misses;
    double sets;
    double shadow_cycles; /* what it wrote, in capacities */
};

struct shadow_cache;

size_t shadow_cache_bytes(uint32_t slots);

/* Returns NULL when out of memory. */
struct shadow_cache *shadow_cache_new(const struct admission_config *config, uint32_t slots);
void shadow_cache_free(struct shadow_cache *shadow);

/* Any thread. A race may miscount a request. A key that stays in both caches causes no writes. */
void shadow_cache_on_get(struct shadow_cache *shadow, uint64_t hash);
void shadow_cache_on_miss(struct shadow_cache *shadow, uint64_t hash);
void shadow_cache_on_set(struct shadow_cache *shadow, uint64_t hash, uint64_t bytes,
                         uint32_t ttl_seconds);
void shadow_cache_on_delete(struct shadow_cache *shadow, uint64_t hash);

/* ---- One thread at a time ---- */

void shadow_cache_set_time(struct shadow_cache *shadow, uint32_t now);

/* Returns the score since the last review, and fits the sample to objects of this size. */
struct shadow_stats shadow_cache_update(struct shadow_cache *shadow, double mean_bytes);
