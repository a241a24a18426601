/* The figures of each cache of a study: one table for the text, JSON, CSV and HTML reports. */
#pragma once

#include "tools/sim/experiment/experiment.h"

enum figure_id {
    FIGURE_POLICY,
    FIGURE_EXPIRY,
    FIGURE_SIZE,
    FIGURE_PERCENT,
    FIGURE_REQUESTS,
    FIGURE_MISSES,
    FIGURE_MISS_RATIO,
    FIGURE_BYTE_MISS_RATIO,
    FIGURE_EVICTIONS,
    FIGURE_FLASH_BYTES,
    FIGURE_AMPLIFICATION,
    FIGURE_EXPIRATIONS,
    FIGURE_PROBES,
    FIGURE_QUEUE_UPDATES,
    FIGURE_QUEUE_ENTRIES,
    FIGURE_OVERDUE,
    FIGURE_COUNT
};

struct sim_figure {
    enum { FIGURE_ABSENT, FIGURE_TEXT, FIGURE_WHOLE, FIGURE_BYTES, FIGURE_REAL } kind;
    const char *text;
    uint64_t whole; /* of FIGURE_WHOLE and FIGURE_BYTES */
    double real;    /* of every number */
};

struct sim_cell {
    char text[SIM_PLAN_LONGEST_ITEM + 1];
};

/* In JSON and CSV. */
const char *sim_figure_key(enum figure_id id);

const char *sim_figure_heading(enum figure_id id);

/* `cache` counts as in study.counts. A figure that does not apply to it is absent. */
struct sim_figure sim_figure(const struct study *study, size_t cache, enum figure_id id);

/* Whether a table for people has the column: it leaves out those that would tell nothing. */
bool sim_figure_is_shown(const struct study *study, enum figure_id id);

/* For people, who compare policies at one size: `row` counts variants within each size. */
struct sim_cell sim_figure_cell(const struct study *study, size_t row, enum figure_id id);
