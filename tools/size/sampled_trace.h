/* Keeps every request for a sample of a trace's keys, for miniature simulations. When it reaches
 * its limit on requests, it lowers the sample rate. Its size is therefore bounded, and a trace that
 * came through a pipe can be simulated many times, at sizes that are known only at its end. */
#pragma once

#include "tools/sim/sim.h"

struct sampled_trace {
    struct trace_event *events;
    size_t count;
    size_t capacity;
    size_t limit;
    uint64_t threshold; /* of key ids */
    uint64_t first_seconds;
    bool (*should_stop)(void); /* may be NULL */
};

/* It allocates nothing until requests are added. */
struct sampled_trace sampled_trace_start(double rate, size_t max_requests);
void sampled_trace_destroy(struct sampled_trace *sampled_trace);

int sampled_trace_add(struct sampled_trace *sampled_trace, const struct trace_event *events,
                      size_t count);

double sampled_trace_rate(const struct sampled_trace *sampled_trace);

/* Converts up to TRACE_BATCH_EVENTS requests, from position `first` on, and sets `*count`.
 * -EINTR: should_stop says so. */
int sampled_trace_read(const struct sampled_trace *sampled_trace, size_t first,
                       struct sim_request *requests, size_t *count);
