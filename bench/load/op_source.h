/* Where one thread's operations come from, and when each is due: the job's generator, followed by
 * the reads that verify its writes; or the job's trace. The feed also drives the simulated
 * clock. */
#pragma once

#include <stdatomic.h>

#include "bench/load/generator.h"
#include "bench/load/rate_limiter.h"
#include "tools/lib/trace/trace.h"

struct step {
    struct operation operation;
    const char *key; /* from a trace, and valid until the next step; else NULL */
    size_t key_size;
    uint64_t due_ns; /* 0: at once */
    bool may_fill;
};

struct op_source {
    struct thread_config thread_config;
    struct generator generator;
    struct rate_limiter limiter;
    struct trace *trace;

    uint64_t unverified_writes;
    bool is_reading_back;
    uint64_t trace_requests_left;

    /* Shared by the threads, and only ever raised. Relaxed: it guards nothing. */
    _Atomic uint64_t *clock_seconds;
    uint64_t own_seconds;
    uint64_t operations_this_second;
    uint64_t trace_seconds; /* of the last request; UINT64_MAX before the first */
};

/* Call op_source_close afterwards, also after a failure. */
int op_source_open(struct op_source *source, struct thread_config thread_config,
                   struct trace_settings trace_settings, _Atomic uint64_t *clock_seconds);
void op_source_close(struct op_source *source);

/* Starts the schedule of a rate-limited job. */
void op_source_start(struct op_source *source, uint64_t now_ns);

/* Ends the ramp, during which the job's limits do not count. */
void op_source_limit(struct op_source *source);

/* Returns 1 with the next step, 0 at the end, or an error. */
int op_source_next(struct op_source *source, uint64_t now_ns, struct step *step);
