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

struct feed {
    struct seat seat;
    struct generator generator;
    struct pacer pacer;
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

/* Call feed_close afterwards, also after a failure. */
int feed_open(struct feed *feed, struct seat seat, struct trace_settings trace_settings,
              _Atomic uint64_t *clock_seconds);
void feed_close(struct feed *feed);

/* Starts the schedule of a rate-limited job. */
void feed_start(struct feed *feed, uint64_t now_ns);

/* Ends the ramp, during which the job's limits do not count. */
void feed_limit(struct feed *feed);

/* Returns 1 with the next step, 0 at the end, or an error. */
int feed_next(struct feed *feed, uint64_t now_ns, struct step *step);
