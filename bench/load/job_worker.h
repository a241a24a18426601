/* One thread of a job. It takes operations from its op_source, keeps up to iodepth of them in
 * flight on an engine, sets the keys that miss, and records statistics. */
#pragma once

#include "bench/load/flow.h"
#include "bench/load/op_source.h"
#include "bench/load/recorder.h"

/* What the workers of one phase share. It outlives them. */
struct phase_context {
    const struct driver *driver;
    void *engine;
    bool stamps_values; /* some job in the file verifies */
    size_t thread_count;
    struct trace_settings trace_settings;

    _Atomic uint64_t *clock_seconds;
    atomic_bool must_stop; /* relaxed: it guards nothing */
};

struct worker;

/* The worker writes to `stats` until worker_run returns. */
int worker_new(struct phase_context *context, struct thread_config thread_config,
               struct thread_stats *stats, struct worker **worker);

/* NULL is allowed. */
void worker_free(struct worker *worker);

/* Runs the job on the calling thread, until it ends or is stopped. `flow` may be NULL. Returns
 * -EBADMSG if verification found a wrong value. */
int worker_run(struct worker *worker, struct flow *flow);

/* These four are safe from any thread. A worker also counts as stopped once its phase is. */
void worker_stop(struct worker *worker);
bool worker_is_stopped(const struct worker *worker);
const struct live_counts *worker_counts(const struct worker *worker);
bool worker_is_ramping(const struct worker *worker);

/* The trace that the worker reads, or NULL if its operations are generated. */
const struct trace *worker_trace(const struct worker *worker);
