#include "edge/admin/status_page.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/units.h"
#include "edge/admin/cluster_pages.h"
#include "edge/admin/html.h"
#include "edge/memcached/stats.h"

enum { MOST_SITE_ROWS = 50, DAY_MS = 24 * 60 * 60 * 1000 };

static const char page_start[] =
    "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><title>Weir</title>\n"
    "<meta name=\"viewport\" content=\"width=device-width\"><meta http-equiv=\"refresh\" "
    "content=\"5\">\n"
    "<style>:root{color-scheme:light dark}body{font:15px/1.5 system-ui,sans-serif;max-width:44em;"
    "margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}"
    "table{border-collapse:collapse;width:100%}td,th{padding:.2em 0 .2em .7em;text-align:right;"
    "border-bottom:1px solid "
    "#8884}td:first-child,th:first-child{text-align:left;overflow-wrap:anywhere;padding-left:0}"
    "td:first-child{min-width:11em}td+td{white-space:nowrap}meter{width:6em}"
    ".bad{color:#d33;font-weight:bold}</style>\n";

static void write_size(struct buffer *page, const char *label, uint64_t bytes)
{
    buffer_printf(page, "<tr><td>%s<td>%s\n", label, format_size(bytes).text);
}

static void write_percent(struct buffer *page, uint64_t part, uint64_t whole)
{
    if (whole)
        buffer_printf(page, "%.1f%%\n", 100 * (double)part / (double)whole);
    else
        buffer_append_text(page, "none yet\n");
}

static void write_share(struct buffer *page, const char *label, uint64_t part, uint64_t whole)
{
    buffer_printf(page, "<tr><td>%s<td>", label);
    write_percent(page, part, whole);
}

static void write_fullness(struct buffer *page, const char *label, uint64_t part, uint64_t whole)
{
    write_share(page, label, part, whole);
    buffer_printf(page, "<meter value=\"%" PRIu64 "\" max=\"%" PRIu64 "\"></meter>\n", part, whole);
}

static void write_http(const struct proxy *proxy, struct buffer *page)
{
    uint64_t hits = proxy_count(proxy, HTTP_COUNT_HIT) + proxy_count(proxy, HTTP_COUNT_STALE);
    uint64_t lookups = 0;

    for (enum http_counter counter = HTTP_COUNT_HIT; counter <= HTTP_COUNT_MISS; counter++)
        lookups += proxy_count(proxy, counter);

    buffer_append_text(page, "<h2>HTTP</h2><table>\n");
    write_share(page, "Hit ratio", hits, lookups);
    html_count_row(page, "Requests looked up", lookups);
    html_count_row(page, "Requests to origins", proxy_count(proxy, HTTP_COUNT_ORIGIN_REQUESTS));
    html_count_row(page, "Of those, failed", proxy_count(proxy, HTTP_COUNT_ORIGIN_FAILURES));
    write_size(page, "Sent to clients", proxy_count(proxy, HTTP_COUNT_SENT_BYTES));
    write_size(page, "Received from origins", proxy_count(proxy, HTTP_COUNT_ORIGIN_BYTES));
    buffer_append_text(page, "</table>\n");
}

static uint64_t sum_of(const struct site_counters *site, enum http_counter first,
                       enum http_counter last)
{
    uint64_t sum = 0;

    for (enum http_counter counter = first; counter <= last; counter++)
        sum += site->http.counts[counter];
    return sum;
}

static void write_sites(struct site_metrics *sites, struct buffer *page)
{
    struct site_counters site;
    const char *name = NULL;
    size_t index = 0;

    /* With one site or none, this would repeat the totals. */
    if (!site_metrics_at(sites, 1, &site))
        return;

    buffer_append_text(
        page, "<h2>Sites</h2><table><tr><th>Name<th>Requests<th>Hit ratio<th>5xx<th>Sent\n");
    for (; (name = site_metrics_at(sites, index, &site)) && index < MOST_SITE_ROWS; index++) {
        buffer_append_text(page, "<tr><td>");
        html_text(page, view_of(name));
        buffer_printf(page, "<td>%" PRIu64 "<td>", sum_of(&site, HTTP_COUNT_HIT, HTTP_COUNT_OWN));
        write_percent(page, sum_of(&site, HTTP_COUNT_HIT, HTTP_COUNT_STALE),
                      sum_of(&site, HTTP_COUNT_HIT, HTTP_COUNT_MISS));
        buffer_printf(page, "<td>%" PRIu64 "<td>%s\n",
                      sum_of(&site, HTTP_COUNT_5XX, HTTP_COUNT_5XX),
                      format_size(site.http.counts[HTTP_COUNT_SENT_BYTES]).text);
    }
    buffer_printf(page, "</table>%s\n", name ? "<p>The metrics have more sites." : "");
}

static void write_origins(const struct metrics_source *source, struct buffer *page)
{
    struct buffer storage = {0};
    size_t count = metrics_source_origins(source, &storage);

    buffer_append_text(
        page, "<h2>Origins</h2><table><tr><th>URL<th>State<th>Requests<th>Failed<th>Active<th>Mean "
              "time\n");
    for (size_t i = 0; i < count; i++) {
        const struct origin_row *row = (const struct origin_row *)storage.data + i;
        const struct origin_status *status = &row->status;
        uint64_t answers = 0;

        for (size_t bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++)
            answers += status->answer_times.counts[bucket];

        buffer_append_text(page, "<tr><td>");
        html_text(page, view_of(row->url));
        buffer_printf(page, "%s<td>%" PRIu64 "<td>%" PRIu64 "<td>%zu<td>",
                      !status->is_up     ? "<td class=\"bad\">down"
                      : status->requests ? "<td>up"
                                         : "<td>untried",
                      status->requests, status->failures, status->active);
        if (answers)
            buffer_printf(page, "%.1f ms\n",
                          (double)status->answer_times.sum_us / 1e3 / (double)answers);
    }
    buffer_append_text(page, "</table>\n");
    page->has_failed |= storage.has_failed;
    buffer_free(&storage);
}

static void write_memcached(struct memcached *service, struct buffer *page)
{
    uint64_t hits = stats_total(service, MC_COUNT_GET_HITS);
    uint64_t gets = hits + stats_total(service, MC_COUNT_GET_MISSES);

    buffer_append_text(page, "<h2>memcached</h2><table>\n");
    write_share(page, "Hit ratio", hits, gets);
    html_count_row(page, "Gets", gets);
    html_count_row(page, "Sets", stats_total(service, MC_COUNT_SETS));
    html_count_row(page, "Sets refused",
                   stats_total(service, MC_COUNT_TOO_LARGE) +
                       stats_total(service, MC_COUNT_NO_MEMORY));
    html_count_row(page, "Connections", stats_total(service, MC_COUNT_CURRENT_CONNECTIONS));
    buffer_append_text(page, "</table>\n");
}

static void write_cache(const struct metrics_source *source, struct buffer *page)
{
    uint64_t given = metrics_source_stat(source, "set_bytes");
    uint64_t written = metrics_source_stat(source, "flash_bytes_written");

    buffer_append_text(page, "<h2>Cache</h2><table>\n");
    write_share(page, "Hit ratio of gets", metrics_source_stat(source, "hits"),
                metrics_source_stat(source, "gets"));
    html_count_row(page, "Objects", metrics_source_stat(source, "objects"));
    write_size(page, "Capacity", metrics_source_stat(source, "capacity_bytes"));
    write_fullness(page, "Space in use", metrics_source_stat(source, "used_bytes"),
                   metrics_source_stat(source, "capacity_bytes"));
    write_fullness(page, "Index in use", metrics_source_stat(source, "objects"),
                   metrics_source_stat(source, "max_objects"));
    write_size(page, "Working set", metrics_source_stat(source, "working_set_bytes"));
    write_size(page, "Given to the cache", given);
    write_size(page, "Written to flash", written);
    if (given)
        buffer_printf(page, "<tr><td>Write amplification<td>%.2f\n",
                      (double)written / (double)given);
    buffer_append_text(page, "</table>\n");
}

static void write_forecast(const struct metrics_source *source, struct buffer *page)
{
    double capacity_bytes = (double)metrics_source_stat(source, "capacity_bytes");
    double ratio = 0;

    buffer_append_text(page, "<h2>Hit ratio of gets to expect, by size</h2><table>\n");
    for (size_t i = 0; i < FORECAST_COUNT; i++) {
        double scale = forecast_scales[i];

        buffer_printf(page, "<tr><td>%s (%g&times;)<td>",
                      format_size((uint64_t)(capacity_bytes * scale)).text, scale);
        if (metrics_source_forecast(source, scale, &ratio))
            buffer_printf(page, "%.1f%%\n", 100 * ratio);
        else
            buffer_append_text(page, "not known yet\n");
    }
    buffer_append_text(page, "</table>\n");
}

static void write_devices(const struct metrics_source *source, uint64_t up_ms, struct buffer *page)
{
    uint64_t count = metrics_source_stat(source, "devices");

    buffer_append_text(page, "<h2>Devices</h2>");
    if (!count) {
        buffer_append_text(page, "<p>None: the cache is in DRAM alone.\n");
        return;
    }

    buffer_append_text(
        page, "<table><tr><th>Path<th>State<th>Size<th>Written<th>Drive writes a day<th>Errors\n");
    for (uint64_t device = 0; device < count; device++) {
        uint64_t state = metrics_source_device_stat(source, device, "state");
        uint64_t size = metrics_source_device_stat(source, device, "bytes");
        uint64_t written = metrics_source_device_stat(source, device, "bytes_written");
        double per_day = (double)written / (double)MAX(size, 1) * DAY_MS / (double)MAX(up_ms, 1);

        buffer_append_text(page, "<tr><td>");
        html_text(page, metrics_source_device_path(source, device));
        buffer_printf(page, "%s<td>%s<td>%s<td>%.2f<td>%" PRIu64 "\n",
                      state == WEIR_DEVICE_ACTIVE   ? "<td>active"
                      : state == WEIR_DEVICE_FAILED ? "<td class=\"bad\">failed"
                                                    : "<td class=\"bad\">missing",
                      format_size(size).text, format_size(written).text, per_day,
                      metrics_source_device_stat(source, device, "errors"));
    }
    buffer_printf(
        page,
        "</table><p>Parity %" PRIu64 "; %" PRIu64 " segments lack a chunk. Drive writes a day "
        "are the average since the start, over the size that the cache uses.\n",
        metrics_source_stat(source, "parity"), metrics_source_stat(source, "degraded_segments"));
}

void status_page_write(const struct metrics_source *source, uint64_t now_ms, struct buffer *page)
{
    uint64_t minutes = (now_ms - source->started_ms) / 60000;
    struct cluster_report cluster;

    buffer_append_text(page, page_start);
    buffer_printf(page,
                  "<h1>Weir %s</h1><p>Up for %" PRIu64 " h %" PRIu64 " min, with %zu connections. "
                  "Figures count from the start; <a href=\"metrics\">metrics</a> has them all.\n",
                  weir_version(), minutes / 60, minutes % 60,
                  worker_pool_connections(source->pool, LISTEN_HTTP));
    if (metrics_source_cluster(source, &cluster))
        cluster_write_status(&cluster, page);
    if (settings_serve_http(source->settings)) {
        write_http(source->proxy, page);
        write_sites(source->proxy->site_metrics, page);
        write_origins(source, page);
    }
    if (source->memcached)
        write_memcached(source->memcached, page);
    write_cache(source, page);
    write_forecast(source, page);
    write_devices(source, now_ms - source->started_ms, page);
}
