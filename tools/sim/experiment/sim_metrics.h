/* The metrics of each cache in an experiment, as the tables and plots of every report show them. */
#pragma once

#include "tools/lib/report/table.h"
#include "tools/sim/experiment/experiment.h"

enum metric_id {
    METRIC_POLICY,
    METRIC_EXPIRY,
    METRIC_SIZE,
    METRIC_PERCENT,
    METRIC_REQUESTS,
    METRIC_MISSES,
    METRIC_MISS_RATIO,
    METRIC_BYTE_MISS_RATIO,
    METRIC_EVICTIONS,
    METRIC_FLASH_BYTES,
    METRIC_AMPLIFICATION,
    METRIC_EXPIRATIONS,
    METRIC_PROBES,
    METRIC_QUEUE_UPDATES,
    METRIC_QUEUE_ENTRIES,
    METRIC_OVERDUE,
    METRIC_KEPT,
    METRIC_KEPT_AMPLIFICATION,
    METRIC_WRITE_IMBALANCE,
    METRIC_MISS_STEP,
    METRIC_REDUNDANCY,
    METRIC_COUNT
};

/* `cache` is an index of experiment.counts. A metric that does not apply to the cache is absent. */
struct table_value sim_metric(const struct experiment *experiment, size_t cache, enum metric_id id);

/* Whether the text and HTML reports show the metric. They leave out those that would say nothing.
 */
bool sim_metric_is_shown(const struct experiment *experiment, enum metric_id id);

/* Each table has a row for each cache and a column for each metric_id. People compare policies at
 * one size, so their rows are grouped by size, and the redundancy comes first. JSON and CSV are
 * grouped by policy. */
struct table sim_table_by_size(const struct experiment *experiment);
struct table sim_table_by_policy(const struct experiment *experiment);
