/* The running server, as the admin listener's pages read it. */
#pragma once

#include "edge/http/proxy/proxy.h"
#include "edge/workers/worker_pool.h"

struct metrics_source {
    weir *cache;
    const struct settings *settings;
    const char *devices; /* the option, or NULL */
    struct proxy *proxy;
    struct worker_pool *pool;
    uint64_t started_ms;
    uint64_t refused_connections;
};

/* The sizes for which the hit ratio is foretold, as multiples of the cache's own. */
enum { FORECAST_COUNT = 4 };
extern const double forecast_scales[FORECAST_COUNT];

/* 0 for a name that the cache does not have. */
uint64_t metrics_source_stat(const struct metrics_source *source, const char *name);
uint64_t metrics_source_device_stat(const struct metrics_source *source, uint64_t device,
                                    const char *name);

struct string_view metrics_source_device_path(const struct metrics_source *source, uint64_t device);

/* Returns false while there have been too few requests to tell. */
bool metrics_source_forecast(const struct metrics_source *source, double scale, double *hit_ratio);

uint64_t metrics_source_stalled_clients(const struct metrics_source *source);
