/* The figures of each cache of a study: one table for the text, JSON, CSV and HTML reports. */
#pragma once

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
    METRIC_COUNT
};

struct sim_metric {
    enum { METRIC_ABSENT, METRIC_TEXT, METRIC_WHOLE, METRIC_BYTES, METRIC_REAL } kind;
    const char *text;
    uint64_t whole; /* of METRIC_WHOLE and METRIC_BYTES */
    double real;    /* of every number */
};

struct sim_cell {
    char text[SIM_PLAN_MAX_ITEM_BYTES + 1];
};

/* In JSON and CSV. */
const char *sim_metric_key(enum metric_id id);

const char *sim_metric_heading(enum metric_id id);

/* `cache` counts as in study.counts. A figure that does not apply to it is absent. */
struct sim_metric sim_metric(const struct experiment *experiment, size_t cache, enum metric_id id);

/* Whether a table for people has the column: it leaves out those that would tell nothing. */
bool sim_metric_is_shown(const struct experiment *experiment, enum metric_id id);

/* For people, who compare policies at one size: `row` counts variants within each size. */
struct sim_cell sim_metric_cell(const struct experiment *experiment, size_t row, enum metric_id id);
