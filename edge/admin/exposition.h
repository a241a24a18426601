/* Writes Prometheus's text format. Every metric's name gets the prefix "weir_". */
#pragma once

#include "edge/net/buffer.h"
#include "edge/net/histogram.h"
#include "edge/net/string_view.h"

enum metric_type { METRIC_GAUGE, METRIC_COUNTER, METRIC_HISTOGRAM };

/* A metric whose samples are being written. */
struct metric {
    struct buffer *page;
    char name[96];
};

/* One sample's labels. It may be {0}. */
struct labels {
    const char *name;         /* of a label whose value is the user's text, or NULL */
    struct string_view value; /* which is escaped */
    const char *fixed;        /* further ones, as in result="hit"; NULL or empty for none */
};

/* Writes the help and the type. The name is `group` and `name`, with "_total" for a counter. */
struct metric metric_begin(struct buffer *page, const char *group, const char *name,
                           enum metric_type type, const char *help);

void metric_add(const struct metric *metric, struct labels labels, uint64_t value);
void metric_add_real(const struct metric *metric, struct labels labels, double value);
void metric_add_histogram(const struct metric *metric, struct labels labels,
                          const struct histogram *histogram);

/* A whole metric with one sample and no label. */
void metric_write(struct buffer *page, const char *name, enum metric_type type, const char *help,
                  uint64_t value);
