#include "edge/admin/metrics.h"

#include <stdio.h>

#include "base/bytes.h"
#include "edge/admin/cluster_pages.h"
#include "edge/admin/exposition.h"
#include "edge/memcached/stats.h"
#include "edge/net/memory_quota.h"

static void write_server(const struct metrics_source *source, struct buffer *page)
{
    metric_write(page, "connections", METRIC_GAUGE, "clients connected",
                 worker_pool_connections(source->pool, LISTEN_HTTP));
    metric_write(page, "max_connections", METRIC_GAUGE, "the setting max_connections",
                 source->accept_stats->max_connections);
    metric_write(page, "refused_connections", METRIC_COUNTER, "clients beyond max_connections",
                 source->accept_stats->refused);
    metric_write(page, "accept_pauses", METRIC_COUNTER,
                 "pauses in accepting, for want of descriptors or memory",
                 source->accept_stats->pauses);
    metric_write(page, "bad_proxy_headers", METRIC_COUNTER,
                 "connections closed for a missing or malformed PROXY header",
                 metrics_source_bad_proxy_headers(source));
    metric_write(page, "stalled_connections", METRIC_COUNTER, "clients dropped for not reading",
                 metrics_source_stalled_clients(source));
    metric_write(page, "buffer_bytes", METRIC_GAUGE, "the part of buffer_memory in use",
                 memory_quota_used());
}

/* ---- HTTP ---- */

/* A row of a table of counters. Rows of one metric stand together, and the first has its help. */
struct counter_row {
    const char *metric;
    const char *label;
    const char *help;
};

#define HTTP_COUNT_ROW(counter, metric, label, help) {metric, label, help},
static const struct counter_row http_rows[] = {HTTP_COUNT_COUNTERS(HTTP_COUNT_ROW)};

static void write_http(const struct proxy *proxy, struct buffer *page)
{
    struct metric metric = {.page = page};

    for (enum http_counter counter = 0; counter < HTTP_COUNT_COUNTER_KINDS; counter++) {
        const struct counter_row *row = &http_rows[counter];

        if (*row->help)
            metric = metric_begin(page, "http_", row->metric, METRIC_COUNTER, row->help);
        metric_add(&metric, (struct labels){.fixed = row->label}, proxy_count(proxy, counter));
    }
    metric_write(page, "http_hot_bytes", METRIC_GAUGE, "the part of hot_memory in use",
                 proxy->shared.store.sendfile_cache.arenas.bytes);
    metric_write(page, "http_fetches", METRIC_GAUGE, "origin requests under way",
                 proxy->shared.origin_fetch_count);
    metric_write(page, "http_lost_log_bytes", METRIC_COUNTER,
                 "bytes of the access log that could not be written", proxy->access_log.lost_bytes);
}

static void write_site_counters(struct site_metrics *sites, enum http_counter first,
                                enum http_counter last, struct buffer *page)
{
    struct metric metric =
        metric_begin(page, "site_", http_rows[first].metric, METRIC_COUNTER, http_rows[first].help);
    struct site_counters total;
    const char *name = NULL;

    for (size_t i = 0; (name = site_metrics_at(sites, i, &total)); i++) {
        for (enum http_counter counter = first; counter <= last; counter++)
            metric_add(&metric, (struct labels){"site", view_of(name), http_rows[counter].label},
                       total.http.counts[counter]);
    }
}

static void write_sites(struct site_metrics *sites, struct buffer *page)
{
    struct site_counters total;
    const char *name = NULL;

    write_site_counters(sites, HTTP_COUNT_HIT, HTTP_COUNT_OWN, page);
    write_site_counters(sites, HTTP_COUNT_2XX, HTTP_COUNT_5XX, page);
    write_site_counters(sites, HTTP_COUNT_SENT_BYTES, HTTP_COUNT_SENT_BYTES, page);

    struct metric metric =
        metric_begin(page, "site_", "request_duration_seconds", METRIC_HISTOGRAM,
                     "from a request's head until the last byte of its response is queued");
    for (size_t i = 0; (name = site_metrics_at(sites, i, &total)); i++) {
        metric_add_histogram(&metric, (struct labels){"site", view_of(name), "source=\"cache\""},
                             &total.from_cache);
        metric_add_histogram(&metric, (struct labels){"site", view_of(name), "source=\"origin\""},
                             &total.from_origin);
    }
}

static void write_origins(const struct metrics_source *source, struct buffer *page)
{
    static const struct {
        const char *name;
        enum metric_type type;
        const char *help;
    } columns[] = {
        {"up", METRIC_GAUGE, "0 from a request that it fails to answer until one that it answers"},
        {"active_requests", METRIC_GAUGE, "requests and tunnels under way"},
        {"requests", METRIC_COUNTER, "requests sent to it"},
        {"failures", METRIC_COUNTER, "those that failed or timed out"},
        {"received_bytes", METRIC_COUNTER, "body bytes received from it"},
        {"response_seconds", METRIC_HISTOGRAM, "time to connect and get a response's head"},
    };
    struct buffer storage = {0};
    size_t count = metrics_source_origins(source, &storage);
    const struct origin_row *rows = (const struct origin_row *)storage.data;

    for (size_t column = 0; column < COUNT_OF(columns); column++) {
        struct metric metric = metric_begin(page, "origin_", columns[column].name,
                                            columns[column].type, columns[column].help);

        for (size_t i = 0; i < count; i++) {
            const struct origin_status *status = &rows[i].status;
            const uint64_t values[] = {status->is_up, status->active, status->requests,
                                       status->failures, status->received_bytes};
            struct labels labels = {"origin", view_of(rows[i].url), NULL};

            if (column < COUNT_OF(values))
                metric_add(&metric, labels, values[column]);
            else
                metric_add_histogram(&metric, labels, &status->answer_times);
        }
    }
    page->has_failed |= storage.has_failed;
    buffer_free(&storage);
}

/* ---- memcached ---- */

#define LOOKUP(command, result) "command=\"" command "\",result=\"" result "\""

static void write_memcached(struct memcached *service, struct buffer *page)
{
    static const struct {
        enum memcached_counter counter;
        struct counter_row row;
    } rows[] = {
        {MC_COUNT_CONNECTIONS, {"accepted_connections", "", "connections accepted"}},
        {MC_COUNT_GETS,
         {"commands", "command=\"get\"", "commands; a get counts once for each key"}},
        {MC_COUNT_SETS, {"commands", "command=\"set\"", ""}},
        {MC_COUNT_TOUCHES, {"commands", "command=\"touch\"", ""}},
        {MC_COUNT_FLUSHES, {"commands", "command=\"flush\"", ""}},
        {MC_COUNT_GET_HITS, {"lookups", LOOKUP("get", "hit"), "commands that read an item"}},
        {MC_COUNT_GET_MISSES, {"lookups", LOOKUP("get", "miss"), ""}},
        {MC_COUNT_TOUCH_HITS, {"lookups", LOOKUP("touch", "hit"), ""}},
        {MC_COUNT_TOUCH_MISSES, {"lookups", LOOKUP("touch", "miss"), ""}},
        {MC_COUNT_DELETE_HITS, {"lookups", LOOKUP("delete", "hit"), ""}},
        {MC_COUNT_DELETE_MISSES, {"lookups", LOOKUP("delete", "miss"), ""}},
        {MC_COUNT_INCREMENT_HITS, {"lookups", LOOKUP("incr", "hit"), ""}},
        {MC_COUNT_INCREMENT_MISSES, {"lookups", LOOKUP("incr", "miss"), ""}},
        {MC_COUNT_DECREMENT_HITS, {"lookups", LOOKUP("decr", "hit"), ""}},
        {MC_COUNT_DECREMENT_MISSES, {"lookups", LOOKUP("decr", "miss"), ""}},
        {MC_COUNT_CAS_HITS, {"lookups", LOOKUP("cas", "hit"), ""}},
        {MC_COUNT_CAS_MISSES, {"lookups", LOOKUP("cas", "miss"), ""}},
        {MC_COUNT_CAS_CONFLICTS, {"lookups", LOOKUP("cas", "conflict"), ""}},
        {MC_COUNT_ITEMS, {"stored_items", "", "items stored"}},
        {MC_COUNT_TOO_LARGE, {"store_failures", "cause=\"too_large\"", "items refused"}},
        {MC_COUNT_NO_MEMORY, {"store_failures", "cause=\"no_memory\"", ""}},
        {MC_COUNT_BYTES_READ, {"received_bytes", "", "bytes received from clients"}},
        {MC_COUNT_BYTES_WRITTEN, {"sent_bytes", "", "bytes sent to clients"}},
    };
    struct metric metric = {.page = page};

    metric_write(page, "memcached_current_connections", METRIC_GAUGE, "clients connected",
                 stats_total(service, MC_COUNT_CURRENT_CONNECTIONS));
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const struct counter_row *row = &rows[i].row;

        if (*row->help)
            metric = metric_begin(page, "memcached_", row->metric, METRIC_COUNTER, row->help);
        metric_add(&metric, (struct labels){.fixed = row->label},
                   stats_total(service, rows[i].counter));
    }
}

/* ---- The cache ---- */

static void write_statistics(const struct metrics_source *source, bool is_strict,
                             struct buffer *page)
{
    for (size_t i = 0; weir_stat_name(i); i++) {
        const char *name = weir_stat_name(i);
        bool is_renamed = is_strict && strcmp(name, "summary_bytes_written") == 0;

        metric_write(page, is_renamed ? "summaries_bytes_written" : name,
                     weir_stat_is_counter(i) ? METRIC_COUNTER : METRIC_GAUGE, weir_stat_help(i),
                     metrics_source_stat(source, name));
    }
}

static struct labels labels_of_device(const struct metrics_source *source, uint64_t device)
{
    return (struct labels){"device", metrics_source_device_path(source, device), NULL};
}

static void write_devices(const struct metrics_source *source, bool is_strict, struct buffer *page)
{
    static const struct {
        const char *stat, *metric;
        enum metric_type type;
        const char *help;
    } rows[] = {
        {"state", "state", METRIC_GAUGE, "0 active, 1 failed, 2 missing"},
        {"bytes", "size_bytes", METRIC_GAUGE, "the device's size"},
        {"bytes_written", "written_bytes", METRIC_COUNTER, "bytes written to it"},
        {"errors", "errors", METRIC_COUNTER, "its requests that failed or timed out"},
        {"read_latency_ns", "read_latency_ns", METRIC_GAUGE, "as read_latency_seconds"},
    };
    uint64_t count = metrics_source_stat(source, "devices");

    if (!count)
        return;

    /* The last row is the one whose name is not strict. */
    for (size_t i = 0; i < COUNT_OF(rows) - is_strict; i++) {
        struct metric metric =
            metric_begin(page, "device_", rows[i].metric, rows[i].type, rows[i].help);

        for (uint64_t device = 0; device < count; device++)
            metric_add(&metric, labels_of_device(source, device),
                       metrics_source_device_stat(source, device, rows[i].stat));
    }

    struct metric latency = metric_begin(page, "device_", "read_latency_seconds", METRIC_GAUGE,
                                         "a running median of its reads");
    for (uint64_t device = 0; device < count; device++)
        metric_add_real(&latency, labels_of_device(source, device),
                        (double)metrics_source_device_stat(source, device, "read_latency_ns") /
                            1e9);
}

static void write_forecast(const struct metrics_source *source, struct buffer *page)
{
    struct metric metric =
        metric_begin(page, "", "expected_hit_ratio", METRIC_GAUGE,
                     "the share of gets that would hit, at this multiple of the cache's size");

    for (size_t i = 0; i < FORECAST_COUNT; i++) {
        double ratio = 0;
        char label[32];

        (void)snprintf(label, sizeof label, "size=\"%gx\"", forecast_scales[i]);
        if (metrics_source_forecast(source, forecast_scales[i], &ratio))
            metric_add_real(&metric, (struct labels){.fixed = label}, ratio);
    }
}

void metrics_write(const struct metrics_source *source, bool is_strict, struct buffer *page)
{
    struct cluster_report cluster;

    write_server(source, page);
    if (source->memcached)
        write_memcached(source->memcached, page);
    write_statistics(source, is_strict, page);
    write_devices(source, is_strict, page);
    write_forecast(source, page);
    if (settings_serve_http(source->settings)) {
        write_http(source->proxy, page);
        write_origins(source, page);
        write_sites(source->proxy->site_metrics, page);
    }
    if (metrics_source_cluster(source, &cluster))
        cluster_write_metrics(&cluster, page);
}
