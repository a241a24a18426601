/* The running server, as the admin listener's pages read it. */
#pragma once

#include "edge/http/proxy/proxy.h"
#include "edge/workers/worker_pool.h"

struct gauges {
    weir *cache;
    const struct settings *settings;
    const char *devices; /* the option, or NULL */
    struct proxy *proxy;
    struct shift *shift;
    uint64_t started_ms;
    uint64_t refused_connections;
};

/* The sizes for which the hit ratio is foretold, as multiples of the cache's own. */
enum { FORECAST_COUNT = 4 };
extern const double forecast_scales[FORECAST_COUNT];

/* 0 for a name that the cache does not have. */
uint64_t gauges_stat(const struct gauges *gauges, const char *name);
uint64_t gauges_device_stat(const struct gauges *gauges, uint64_t device, const char *name);

struct view gauges_device_path(const struct gauges *gauges, uint64_t device);

/* Returns false while there have been too few requests to tell. */
bool gauges_forecast(const struct gauges *gauges, double scale, double *hit_ratio);

uint64_t gauges_stalled_clients(const struct gauges *gauges);
