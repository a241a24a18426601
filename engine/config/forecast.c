#include "engine/config/forecast.h"

#include "base/error.h"

enum { LEAST_GETS = 1000 };

static struct online_mrc_totals totals_of(void *context)
{
    struct counters *counters = &((struct env *)context)->counters;
    uint64_t hits =
        counters_total(counters, COUNT_DRAM_HITS) + counters_total(counters, COUNT_FLASH_HITS);

    return (struct online_mrc_totals){.gets = hits + counters_total(counters, COUNT_MISSES),
                                      .hits = hits};
}

int forecast_open(struct forecast *forecast, struct env *env, const struct memory_plan *plan)
{
    *forecast = (struct forecast){.env = env, .plan = plan};
    if (!plan->forecast_bytes)
        return 0;

    forecast->live = online_mrc_new(
        &(struct online_mrc_setup){.memory_bytes = plan->forecast_bytes,
                                   .capacity_bytes = plan->capacity_bytes + plan->fifo_bytes,
                                   .totals = totals_of,
                                   .context = env});
    return forecast->live ? 0 : fail_no_memory();
}

void forecast_close(struct forecast *forecast)
{
    online_mrc_free(forecast->live);
}

static uint32_t now(struct forecast *forecast)
{
    return clock_now(&forecast->env->clock);
}

void forecast_on_hit(struct forecast *forecast, uint64_t hash, uint64_t bytes, uint32_t expiry)
{
    online_mrc_hit(forecast->live, hash, bytes + forecast->plan->object_overhead_bytes, expiry,
                   now(forecast));
}

void forecast_on_miss(struct forecast *forecast, uint64_t hash)
{
    online_mrc_miss(forecast->live, hash, now(forecast));
}

void forecast_on_set(struct forecast *forecast, uint64_t hash, uint64_t bytes, uint32_t expiry)
{
    online_mrc_set(forecast->live, hash, bytes + forecast->plan->object_overhead_bytes, expiry,
                   now(forecast));
}

void forecast_on_delete(struct forecast *forecast, uint64_t hash)
{
    online_mrc_delete(forecast->live, hash, now(forecast));
}

int forecast_hit_ratio(struct forecast *forecast, uint64_t capacity_bytes, double *hit_ratio)
{
    uint64_t with_fifo = MIN(capacity_bytes, (uint64_t)INT64_MAX) + forecast->plan->fifo_bytes;

    if (!forecast->live)
        return fail(-ENOTSUP, "the cache expects no hit ratio: it was opened with forecast=off");
    if (totals_of(forecast->env).gets < LEAST_GETS ||
        !online_mrc_hit_ratio(forecast->live, with_fifo, now(forecast), hit_ratio))
        return fail(-EAGAIN, "too few gets have been sampled to expect a hit ratio");
    return 0;
}

struct online_mrc_working_set forecast_working_set(struct forecast *forecast)
{
    return forecast->live ? online_mrc_working_set(forecast->live, now(forecast))
                          : (struct online_mrc_working_set){0};
}
