/* Every request for a sample of a trace's keys, kept for miniature simulations. Under its limit on
 * requests the sample thins as the trace goes on. So it has a fixed size, and a trace that came
 * through a pipe can be simulated again and again, at sizes that are known only at its end. */
#pragma once

#include "tools/sim/sim.h"

struct excerpt {
    struct trace_event *events;
    size_t count;
    size_t capacity;
    size_t limit;
    uint64_t threshold; /* of key ids */
    uint64_t first_seconds;
    bool (*should_stop)(void); /* may be NULL */
};

/* It allocates nothing until requests are added. */
struct excerpt excerpt_start(double rate, size_t max_requests);
void excerpt_destroy(struct excerpt *excerpt);

int excerpt_add(struct excerpt *excerpt, const struct trace_event *events, size_t count);

double excerpt_rate(const struct excerpt *excerpt);

/* Converts up to TRACE_BATCH_EVENTS requests, from position `first` on, and sets `*count`.
 * -EINTR: should_stop says so. */
int excerpt_read(const struct excerpt *excerpt, size_t first, struct sim_request *requests,
                 size_t *count);
