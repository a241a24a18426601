#include "edge/admin/status_page.h"

#include <inttypes.h>

#include "base/units.h"

static const char page_start[] =
    "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><title>Weir</title>\n"
    "<meta name=\"viewport\" content=\"width=device-width\"><meta http-equiv=\"refresh\" "
    "content=\"5\">\n"
    "<style>:root{color-scheme:light dark}body{font:15px/1.5 system-ui,sans-serif;max-width:44em;"
    "margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}"
    "table{border-collapse:collapse;width:100%}td,th{padding:.2em 0;text-align:right;"
    "border-bottom:1px solid "
    "#8884}td:first-child,th:first-child{text-align:left;overflow-wrap:anywhere}"
    ".bad{color:#d33;font-weight:bold}</style>\n";

static void write_escaped(struct buffer *page, struct string_view text)
{
    for (size_t at = 0; at < text.size; at++) {
        if (strchr("<>&\"'", text.at[at]))
            buffer_printf(page, "&#%d;", text.at[at]);
        else
            buffer_append(page, &text.at[at], 1);
    }
}

static void write_count(struct buffer *page, const char *label, uint64_t count)
{
    buffer_printf(page, "<tr><td>%s<td>%" PRIu64 "\n", label, count);
}

static void write_size(struct buffer *page, const char *label, uint64_t bytes)
{
    buffer_printf(page, "<tr><td>%s<td>%s\n", label, format_size(bytes).text);
}

static void write_share(struct buffer *page, const char *label, uint64_t part, uint64_t whole)
{
    if (whole)
        buffer_printf(page, "<tr><td>%s<td>%.1f%%\n", label, 100 * (double)part / (double)whole);
    else
        buffer_printf(page, "<tr><td>%s<td>none yet\n", label);
}

static void write_http(const struct proxy *proxy, struct buffer *page)
{
    uint64_t hits = proxy_count(proxy, HTTP_COUNT_HIT) + proxy_count(proxy, HTTP_COUNT_STALE);
    uint64_t lookups = 0;

    for (enum http_counter counter = HTTP_COUNT_HIT; counter <= HTTP_COUNT_MISS; counter++)
        lookups += proxy_count(proxy, counter);

    buffer_append_text(page, "<h2>HTTP</h2><table>\n");
    write_share(page, "Hit ratio", hits, lookups);
    write_count(page, "Requests looked up", lookups);
    write_count(page, "Requests to origins", proxy_count(proxy, HTTP_COUNT_ORIGIN_REQUESTS));
    write_count(page, "Of those, failed", proxy_count(proxy, HTTP_COUNT_ORIGIN_FAILURES));
    write_size(page, "Sent to clients", proxy_count(proxy, HTTP_COUNT_SENT_BYTES));
    write_size(page, "Received from origins", proxy_count(proxy, HTTP_COUNT_ORIGIN_BYTES));
    buffer_append_text(page, "</table>\n");
}

static void write_cache(const struct metrics_source *source, struct buffer *page)
{
    uint64_t given = metrics_source_stat(source, "set_bytes");
    uint64_t written = metrics_source_stat(source, "flash_bytes_written");

    buffer_append_text(page, "<h2>Cache</h2><table>\n");
    write_share(page, "Hit ratio of gets", metrics_source_stat(source, "hits"),
                metrics_source_stat(source, "gets"));
    write_count(page, "Objects", metrics_source_stat(source, "objects"));
    write_size(page, "Capacity", metrics_source_stat(source, "capacity_bytes"));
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

static void write_devices(const struct metrics_source *source, struct buffer *page)
{
    uint64_t count = metrics_source_stat(source, "devices");

    buffer_append_text(page, "<h2>Devices</h2>");
    if (!count) {
        buffer_append_text(page, "<p>None: the cache is in DRAM alone.\n");
        return;
    }

    buffer_append_text(page, "<table><tr><th>Path<th>State<th>Size<th>Written<th>Errors\n");
    for (uint64_t device = 0; device < count; device++) {
        uint64_t state = metrics_source_device_stat(source, device, "state");

        buffer_append_text(page, "<tr><td>");
        write_escaped(page, metrics_source_device_path(source, device));
        buffer_printf(page, "%s<td>%s<td>%s<td>%" PRIu64 "\n",
                      state == WEIR_DEVICE_ACTIVE   ? "<td>active"
                      : state == WEIR_DEVICE_FAILED ? "<td class=\"bad\">failed"
                                                    : "<td class=\"bad\">missing",
                      format_size(metrics_source_device_stat(source, device, "bytes")).text,
                      format_size(metrics_source_device_stat(source, device, "bytes_written")).text,
                      metrics_source_device_stat(source, device, "errors"));
    }
    buffer_printf(page, "</table><p>Parity %" PRIu64 "; %" PRIu64 " segments lack a chunk.\n",
                  metrics_source_stat(source, "parity"),
                  metrics_source_stat(source, "degraded_segments"));
}

void status_page_write(const struct metrics_source *source, uint64_t now_ms, struct buffer *page)
{
    uint64_t minutes = (now_ms - source->started_ms) / 60000;

    buffer_append_text(page, page_start);
    buffer_printf(page,
                  "<h1>Weir %s</h1><p>Up for %" PRIu64 " h %" PRIu64 " min, with %zu connections. "
                  "Figures count from the start; <a href=\"metrics\">metrics</a> has them all.\n",
                  weir_version(), minutes / 60, minutes % 60,
                  worker_pool_connections(source->pool, false));
    if (settings_serve_http(source->settings))
        write_http(source->proxy, page);
    write_cache(source, page);
    write_forecast(source, page);
    write_devices(source, page);
}
