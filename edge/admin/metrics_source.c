#include "edge/admin/metrics_source.h"

#include "edge/net/cache_stat.h"

#include <inttypes.h>
#include <stdio.h>

const double forecast_scales[FORECAST_COUNT] = {0.5, 1, 2, 4};

uint64_t metrics_source_stat(const struct metrics_source *source, const char *name)
{
    return cache_stat(source->cache, name);
}

uint64_t metrics_source_device_stat(const struct metrics_source *source, uint64_t device,
                                    const char *name)
{
    char whole[64];

    (void)snprintf(whole, sizeof whole, "device.%" PRIu64 ".%s", device, name);
    return metrics_source_stat(source, whole);
}

struct string_view metrics_source_device_path(const struct metrics_source *source, uint64_t device)
{
    struct string_view rest = view_of(source->devices ? source->devices : "");

    for (; device; device--)
        (void)view_split(&rest, ',');
    return view_trim(view_split(&rest, ','));
}

bool metrics_source_forecast(const struct metrics_source *source, double scale, double *hit_ratio)
{
    double capacity_bytes = (double)metrics_source_stat(source, "capacity_bytes") * scale;

    return weir_expected_hit_ratio(source->cache, (uint64_t)capacity_bytes, hit_ratio) == 0;
}

uint64_t metrics_source_stalled_clients(const struct metrics_source *source)
{
    uint64_t total = 0;

    for (size_t number = 0; number < source->settings->threads; number++)
        total += worker_pool_worker(source->pool, number)->connections.dropped;
    return total;
}

uint64_t metrics_source_bad_proxy_headers(const struct metrics_source *source)
{
    uint64_t total = 0;

    for (size_t number = 0; number < source->settings->threads; number++)
        total += worker_pool_worker(source->pool, number)->connections.bad_proxy_headers;
    return total;
}

bool metrics_source_cluster(const struct metrics_source *source, struct cluster_report *report)
{
    if (source->cluster)
        cluster_report(source->cluster, report);
    return source->cluster != NULL;
}

static void append_origin(void *rows, const char *url, const struct origin_status *status)
{
    buffer_append(rows, &(struct origin_row){url, *status}, sizeof(struct origin_row));
}

size_t metrics_source_origins(const struct metrics_source *source, struct buffer *rows)
{
    struct proxy *proxy = source->proxy;
    const struct settings *latest =
        http_worker_settings(proxy->http_workers[proxy->http_worker_count - 1]);

    if (!origin_table_report(&proxy->shared.origins, latest, append_origin, rows))
        rows->has_failed = true;
    return rows->has_failed ? 0 : rows->size / sizeof(struct origin_row);
}
