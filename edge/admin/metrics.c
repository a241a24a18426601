#include "edge/admin/metrics.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

static const char *suffix_of(bool is_counter)
{
    return is_counter ? "_total" : "";
}

static void describe(struct buffer *page, const char *group, const char *name, bool is_counter,
                     const char *help)
{
    const char *suffix = suffix_of(is_counter);

    buffer_printf(page, "# HELP weir_%s%s%s %s\n", group, name, suffix, help);
    buffer_printf(page, "# TYPE weir_%s%s%s %s\n", group, name, suffix,
                  is_counter ? "counter" : "gauge");
}

static void write_one(struct buffer *page, const char *name, bool is_counter, const char *help,
                      uint64_t value)
{
    describe(page, "", name, is_counter, help);
    buffer_printf(page, "weir_%s%s %" PRIu64 "\n", name, suffix_of(is_counter), value);
}

static void write_http_counters(const struct metrics_source *source, struct buffer *page)
{
#define HTTP_COUNT_ROW(counter, metric, label, help) {metric, label, help},
    static const struct {
        const char *metric, *label, *help;
    } rows[] = {HTTP_COUNT_COUNTERS(HTTP_COUNT_ROW)};

    for (enum http_counter counter = 0; counter < HTTP_COUNT_COUNTER_KINDS; counter++) {
        const char *label = rows[counter].label;

        if (*rows[counter].help)
            describe(page, "http_", rows[counter].metric, true, rows[counter].help);
        buffer_printf(page, "weir_http_%s_total%s%s%s %" PRIu64 "\n", rows[counter].metric,
                      *label ? "{" : "", label, *label ? "}" : "",
                      proxy_count(source->proxy, counter));
    }
    write_one(page, "http_hot_bytes", false, "the part of hot_memory in use",
              source->proxy->shared.store.sendfile_cache.arenas.bytes);
    write_one(page, "http_fetches", false, "origin requests under way",
              source->proxy->shared.origin_fetch_count);
    write_one(page, "http_lost_log_bytes", true,
              "bytes of the access log that could not be written",
              source->proxy->access_log.lost_bytes);
}

static void write_server(const struct metrics_source *source, struct buffer *page)
{
    write_one(page, "connections", false, "clients connected",
              worker_pool_connections(source->pool, false));
    write_one(page, "refused_connections", true, "clients beyond max_connections",
              source->accept_stats->refused);
    write_one(page, "bad_proxy_headers", true,
              "connections closed for a missing or malformed PROXY header",
              metrics_source_bad_proxy_headers(source));
    write_one(page, "stalled_connections", true, "clients dropped for not reading",
              metrics_source_stalled_clients(source));
    write_one(page, "buffer_bytes", false, "the part of buffer_memory in use", memory_quota_used());
}

static void write_label_value(struct buffer *page, struct string_view text)
{
    for (size_t at = 0; at < text.size; at++) {
        unsigned char letter = (unsigned char)text.at[at];

        /* A path need not be UTF-8, and one stray byte would fail the whole scrape. */
        if (letter < ' ' || letter > '~' || letter == '%')
            buffer_printf(page, "%%%02X", letter);
        else
            buffer_printf(page, "%s%c", letter == '"' || letter == '\\' ? "\\" : "", letter);
    }
}

static void write_devices(const struct metrics_source *source, struct buffer *page)
{
    static const struct {
        const char *stat, *metric;
        bool is_counter;
        const char *help;
    } rows[] = {
        {"state", "state", false, "0 active, 1 failed, 2 missing"},
        {"bytes", "size_bytes", false, "the device's size"},
        {"bytes_written", "written_bytes", true, "bytes written to it"},
        {"errors", "errors", true, "its requests that failed or timed out"},
        {"read_latency_ns", "read_latency_ns", false, "a running median of its reads"},
    };
    uint64_t count = metrics_source_stat(source, "devices");

    for (size_t i = 0; count && i < COUNT_OF(rows); i++) {
        describe(page, "device_", rows[i].metric, rows[i].is_counter, rows[i].help);
        for (uint64_t device = 0; device < count; device++) {
            buffer_printf(page, "weir_device_%s%s{device=\"", rows[i].metric,
                          suffix_of(rows[i].is_counter));
            write_label_value(page, metrics_source_device_path(source, device));
            buffer_printf(page, "\"} %" PRIu64 "\n",
                          metrics_source_device_stat(source, device, rows[i].stat));
        }
    }
}

static void write_forecast(const struct metrics_source *source, struct buffer *page)
{
    double ratio = 0;

    describe(page, "", "expected_hit_ratio", false,
             "the share of gets that would hit, at this multiple of the cache's size");
    for (size_t i = 0; i < FORECAST_COUNT; i++) {
        if (metrics_source_forecast(source, forecast_scales[i], &ratio))
            buffer_printf(page, "weir_expected_hit_ratio{size=\"%gx\"} %.4f\n", forecast_scales[i],
                          ratio);
    }
}

void metrics_write(const struct metrics_source *source, struct buffer *page)
{
    write_server(source, page);
    if (settings_serve_http(source->settings))
        write_http_counters(source, page);

    for (size_t i = 0; weir_stat_name(i); i++)
        write_one(page, weir_stat_name(i), weir_stat_is_counter(i), weir_stat_help(i),
                  metrics_source_stat(source, weir_stat_name(i)));
    write_devices(source, page);
    write_forecast(source, page);
}
