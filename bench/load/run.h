/* Runs a plan's jobs on one engine, phase by phase. After each phase the engine finishes its
 * deferred work, such as compaction. That work counts in the bytes written, but not in the jobs'
 * speed. */
#pragma once

#include "bench/load/plan.h"
#include "bench/load/thread_stats.h"
#include "bench/load/totals.h"
#include "bench/ssd/model.h"

/* The results of the jobs that start together (job_order.h). They begin when the last warm-up ends.
 */
struct phase {
    size_t first_thread;
    size_t thread_count;

    struct totals total;
    struct totals first_fill; /* the part before the engine had filled once; may be empty */
    struct totals steady;     /* the part after it had filled; may be empty */
    struct totals deferred;   /* the part after the jobs had ended */

    /* Counters give their growth in the phase, and the others their state at its end. */
    struct statistic statistics[ENGINE_MAX_STATISTICS];
    size_t statistic_count;

    struct ssd_counts baseline; /* see baseline.h */
};

struct engine_run {
    const struct driver *driver;
    struct engine_facts facts;
    struct thread_stats *stats; /* one for each of the plan's threads */
    struct phase *phases;       /* those that began */
    size_t phase_count;
    struct timeline timeline;
    bool models_drives;
    uint64_t close_bytes; /* written by closing it, as the kernel counts */
};

/* An interrupted run succeeds, with the results so far.
 * Call engine_run_free afterwards, also after a failure. */
int engine_run(const struct plan *plan, const struct driver *driver, struct engine_run *run);
void engine_run_free(struct engine_run *run);
