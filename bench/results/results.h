/* The results of `weir bench`, in the rows that every report shows. Each engine has one row for
 * each thread, or one for each group under group_reporting.
 *
 * An engine's writes cannot be traced to one of several jobs that run together. So a phase's writes
 * are divided among its rows in proportion to the bytes that each set, and the rows add up to the
 * whole. */
#pragma once

#include "bench/engines/drivers.h"
#include "bench/load/run.h"

struct row {
    const struct engine_run *run;
    const struct phase *phase;
    const struct job *job; /* the first */
    unsigned group;
    size_t thread_count;
    struct thread_stats stats;
    double share;
};

struct results {
    const struct plan *plan;
    struct engine_run runs[MAX_DRIVERS];
    size_t run_count;
    struct row *rows; /* engine by engine */
    size_t row_count;
    bool was_interrupted;
};

/* Runs the plan on one engine after another, until an interrupt.
 * Call results_free afterwards, also after a failure. */
int results_gather(const struct plan *plan, const struct driver *const *drivers,
                   size_t driver_count, struct results **results);

/* NULL is allowed. */
void results_free(struct results *results);
