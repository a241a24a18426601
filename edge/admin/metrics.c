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

static void write_traffic(const struct gauges *gauges, struct buffer *page)
{
#define TRAFFIC_ROW(counter, metric, label, help) {metric, label, help},
    static const struct {
        const char *metric, *label, *help;
    } rows[] = {TRAFFIC_COUNTERS(TRAFFIC_ROW)};

    for (enum traffic_counter counter = 0; counter < TRAFFIC_COUNTER_KINDS; counter++) {
        const char *label = rows[counter].label;

        if (*rows[counter].help)
            describe(page, "http_", rows[counter].metric, true, rows[counter].help);
        buffer_printf(page, "weir_http_%s_total%s%s%s %" PRIu64 "\n", rows[counter].metric,
                      *label ? "{" : "", label, *label ? "}" : "",
                      proxy_count(gauges->proxy, counter));
    }
    write_one(page, "http_hot_bytes", false, "the part of hot_memory in use",
              gauges->proxy->airspace.shelf.showcase.slabs.bytes);
    write_one(page, "http_fetches", false, "origin requests under way",
              gauges->proxy->airspace.flight_count);
    write_one(page, "http_lost_log_bytes", true,
              "bytes of the access log that could not be written",
              gauges->proxy->access_log.lost_bytes);
}

static void write_server(const struct gauges *gauges, struct buffer *page)
{
    write_one(page, "connections", false, "clients connected",
              shift_connections(gauges->shift, false));
    write_one(page, "refused_connections", true, "clients beyond max_connections",
              gauges->refused_connections);
    write_one(page, "stalled_connections", true, "clients dropped for not reading",
              gauges_stalled_clients(gauges));
    write_one(page, "buffer_bytes", false, "the part of buffer_memory in use", ration_used());
}

static void write_label_value(struct buffer *page, struct view text)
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

static void write_devices(const struct gauges *gauges, struct buffer *page)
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
    uint64_t count = gauges_stat(gauges, "devices");

    for (size_t i = 0; count && i < COUNT_OF(rows); i++) {
        describe(page, "device_", rows[i].metric, rows[i].is_counter, rows[i].help);
        for (uint64_t device = 0; device < count; device++) {
            buffer_printf(page, "weir_device_%s%s{device=\"", rows[i].metric,
                          suffix_of(rows[i].is_counter));
            write_label_value(page, gauges_device_path(gauges, device));
            buffer_printf(page, "\"} %" PRIu64 "\n",
                          gauges_device_stat(gauges, device, rows[i].stat));
        }
    }
}

static void write_forecast(const struct gauges *gauges, struct buffer *page)
{
    double ratio = 0;

    describe(page, "", "expected_hit_ratio", false,
             "the share of gets that would hit, at this multiple of the cache's size");
    for (size_t i = 0; i < FORECAST_COUNT; i++) {
        if (gauges_forecast(gauges, forecast_scales[i], &ratio))
            buffer_printf(page, "weir_expected_hit_ratio{size=\"%gx\"} %.4f\n", forecast_scales[i],
                          ratio);
    }
}

void metrics_write(const struct gauges *gauges, struct buffer *page)
{
    write_server(gauges, page);
    if (settings_serve_http(gauges->settings))
        write_traffic(gauges, page);

    for (size_t i = 0; weir_stat_name(i); i++)
        write_one(page, weir_stat_name(i), weir_stat_is_counter(i), weir_stat_help(i),
                  gauges_stat(gauges, weir_stat_name(i)));
    write_devices(gauges, page);
    write_forecast(gauges, page);
}
