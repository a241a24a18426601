/* Gives one thread its operations, and the time at which each is due. They come from the job's
 * trace, or else from its generator, with the reads that verify its writes. It also advances
 * the simulated clock. */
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
    bool is_read_back;
};

struct op_source {
    struct thread_config thread_config;
    struct generator generator;
    struct rate_limiter limiter;
    struct trace *trace;

    /* Gives the writes again for verification, so that they need not be remembered. */
    struct generator written;
    uint64_t unverified_writes;
    uint64_t backlog_writes; /* since the last read-back */
    uint64_t reads_due;      /* of the current read-back */
    bool has_ended;          /* only the last read-back is left */

    uint64_t trace_requests_left;

    /* Shared by the threads, and only ever raised. Relaxed: it guards no other data. */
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

/* Ends the warm-up (fio's ramp_time). The job's limits count only from here on. */
void op_source_limit(struct op_source *source);

/* Returns 1 with the next step, 0 at the end, or an error. */
int op_source_next(struct op_source *source, uint64_t now_ns, struct step *step);
