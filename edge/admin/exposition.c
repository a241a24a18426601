#include "edge/admin/exposition.h"

#include <inttypes.h>
#include <stdio.h>

struct metric metric_begin(struct buffer *page, const char *group, const char *name,
                           enum metric_type type, const char *help)
{
    static const char *const types[] = {"gauge", "counter", "histogram"};
    struct metric metric = {.page = page};

    (void)snprintf(metric.name, sizeof metric.name, "weir_%s%s%s", group, name,
                   type == METRIC_COUNTER ? "_total" : "");
    buffer_printf(page, "# HELP %s %s\n# TYPE %s %s\n", metric.name, help, metric.name,
                  types[type]);
    return metric;
}

static void write_label_value(struct buffer *page, struct string_view text)
{
    for (size_t at = 0; at < text.size; at++) {
        unsigned char letter = (unsigned char)text.at[at];

        /* A path need not be UTF-8, and one stray byte would fail the whole scrape. */
        if (letter < ' ' || letter > '~' || letter == '%')
            buffer_printf(page, "%%%02X", letter);
        else if (letter == '"' || letter == '\\')
            buffer_printf(page, "\\%c", letter);
        else
            buffer_append(page, &letter, 1);
    }
}

/* Writes a sample up to its value. `bound` is a histogram's label `le`, or NULL. */
static void begin_sample(const struct metric *metric, const char *suffix, struct labels labels,
                         const char *bound)
{
    struct buffer *page = metric->page;
    char separator = '{';

    buffer_append_text(page, metric->name);
    buffer_append_text(page, suffix);
    if (labels.name) {
        buffer_printf(page, "{%s=\"", labels.name);
        write_label_value(page, labels.value);
        buffer_append_text(page, "\"");
        separator = ',';
    }
    if (labels.fixed && *labels.fixed) {
        buffer_printf(page, "%c%s", separator, labels.fixed);
        separator = ',';
    }
    if (bound)
        buffer_printf(page, "%cle=\"%s\"", separator, bound);
    buffer_append_text(page, bound || separator == ',' ? "} " : " ");
}

void metric_add(const struct metric *metric, struct labels labels, uint64_t value)
{
    begin_sample(metric, "", labels, NULL);
    buffer_printf(metric->page, "%" PRIu64 "\n", value);
}

void metric_add_real(const struct metric *metric, struct labels labels, double value)
{
    begin_sample(metric, "", labels, NULL);
    buffer_printf(metric->page, "%.6f\n", value);
}

void metric_add_histogram(const struct metric *metric, struct labels labels,
                          const struct histogram *histogram)
{
    uint64_t count = 0;

    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) {
        char bound[24] = "+Inf";

        if (i < HISTOGRAM_BUCKETS - 1)
            (void)snprintf(bound, sizeof bound, "%g", (double)histogram_bounds_us[i] / 1e6);
        count += histogram->counts[i];
        begin_sample(metric, "_bucket", labels, bound);
        buffer_printf(metric->page, "%" PRIu64 "\n", count);
    }
    begin_sample(metric, "_sum", labels, NULL);
    buffer_printf(metric->page, "%.6f\n", (double)histogram->sum_us / 1e6);
    begin_sample(metric, "_count", labels, NULL);
    buffer_printf(metric->page, "%" PRIu64 "\n", count);
}

void metric_write(struct buffer *page, const char *name, enum metric_type type, const char *help,
                  uint64_t value)
{
    struct metric metric = metric_begin(page, "", name, type, help);

    metric_add(&metric, (struct labels){0}, value);
}
