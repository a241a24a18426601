/* Estimates a running cache's miss-ratio curve and working set from a sample of its keys. Every
 * call except forecast_open and forecast_close is safe from any thread. */
#pragma once

#include "engine/config/memory_plan.h"
#include "sizing/online_mrc.h"

/* Constant once open. */
struct forecast {
    struct online_mrc *live; /* NULL if it is turned off */
    struct env *env;
    const struct memory_plan *plan;
};

int forecast_open(struct forecast *forecast, struct env *env, const struct memory_plan *plan);
void forecast_close(struct forecast *forecast);

/* Reports whether a key is sampled. Call the four forecast_on_ functions only for such keys. Their
 * `bytes` is the size of the key and the value together. */
static inline bool forecast_samples(const struct forecast *forecast, uint64_t hash)
{
    return forecast->live && online_mrc_samples(forecast->live, hash);
}

void forecast_on_hit(struct forecast *forecast, uint64_t hash, uint64_t bytes, uint32_t expiry);
void forecast_on_miss(struct forecast *forecast, uint64_t hash);
void forecast_on_set(struct forecast *forecast, uint64_t hash, uint64_t bytes, uint32_t expiry);
void forecast_on_delete(struct forecast *forecast, uint64_t hash);

/* See weir_expected_hit_ratio. */
int forecast_hit_ratio(struct forecast *forecast, uint64_t capacity_bytes, double *hit_ratio);

/* Returns zeros if the option `forecast` is off. */
struct online_mrc_working_set forecast_working_set(struct forecast *forecast);
