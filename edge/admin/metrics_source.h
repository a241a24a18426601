/* The parts of the running server that the metrics and the status page report on. */
#pragma once

#include "edge/cluster/report.h"
#include "edge/http/proxy/proxy.h"
#include "edge/memcached/memcached.h"
#include "edge/workers/worker_pool.h"

struct metrics_source {
    weir *cache; /* NULL once a stopping server has begun to release it */
    const struct settings *settings;
    const char *devices; /* the cache's `devices` option, or NULL */
    struct proxy *proxy;
    struct memcached *memcached; /* or NULL */
    struct cluster *cluster;     /* or NULL; it is used only while there is a `cache` */
    struct worker_pool *pool;
    const struct accept_stats *accept_stats;
    uint64_t started_ms;
};

/* The cache sizes for which a hit ratio is predicted, as multiples of the present size. */
enum { FORECAST_COUNT = 4 };
extern const double forecast_scales[FORECAST_COUNT];

/* Each returns 0 for a statistic that the cache does not have. */
uint64_t metrics_source_stat(const struct metrics_source *source, const char *name);
uint64_t metrics_source_device_stat(const struct metrics_source *source, uint64_t device,
                                    const char *name);

struct string_view metrics_source_device_path(const struct metrics_source *source, uint64_t device);

/* Returns false while there have been too few requests to tell. */
bool metrics_source_forecast(const struct metrics_source *source, double scale, double *hit_ratio);

uint64_t metrics_source_stalled_clients(const struct metrics_source *source);
uint64_t metrics_source_bad_proxy_headers(const struct metrics_source *source);

/* Returns false if the server is in no cluster. */
bool metrics_source_cluster(const struct metrics_source *source, struct cluster_report *report);

struct origin_row {
    const char *url;
    struct origin_status status;
};

/* Appends a struct origin_row for each origin of the latest configuration. Returns how many; after
 * a failure that is 0, and `rows` has failed. */
size_t metrics_source_origins(const struct metrics_source *source, struct buffer *rows);
