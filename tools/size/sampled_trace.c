#include "tools/size/sampled_trace.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/size/curves/sample.h"

enum { FIRST_CAPACITY = 1 << 14 };

struct sampled_trace sampled_trace_start(double rate, size_t max_requests)
{
    return (struct sampled_trace){
        .limit = max_requests, .threshold = threshold_for(rate), .first_seconds = UINT64_MAX};
}

void sampled_trace_destroy(struct sampled_trace *sampled_trace)
{
    free(sampled_trace->events);
}

/* Frees at least a sixteenth, so that the walks are few. */
static void lower_sample_rate(struct sampled_trace *sampled_trace)
{
    while (sampled_trace->count >= sampled_trace->limit - sampled_trace->limit / 16) {
        size_t kept = 0;

        sampled_trace->threshold -= sampled_trace->threshold / 8 + 1;
        for (size_t i = 0; i < sampled_trace->count; i++) {
            sampled_trace->events[kept] = sampled_trace->events[i];
            kept += sampled_trace->events[i].key_id <= sampled_trace->threshold;
        }
        sampled_trace->count = kept;
    }
}

static int make_room(struct sampled_trace *sampled_trace)
{
    if (sampled_trace->capacity == sampled_trace->limit) {
        lower_sample_rate(sampled_trace);
        return 0;
    }

    size_t capacity = MIN(MAX(2 * sampled_trace->capacity, FIRST_CAPACITY), sampled_trace->limit);
    struct trace_event *events = reallocarray(sampled_trace->events, capacity, sizeof *events);
    if (!events)
        return fail(-ENOMEM, "out of memory for %zu sampled requests (lower --samples)", capacity);
    sampled_trace->events = events;
    sampled_trace->capacity = capacity;
    return 0;
}

int sampled_trace_add(struct sampled_trace *sampled_trace, const struct trace_event *events,
                      size_t count)
{
    sampled_trace->first_seconds = MIN(sampled_trace->first_seconds, events[0].time_seconds);

    for (size_t i = 0; i < count; i++) {
        if (events[i].key_id > sampled_trace->threshold)
            continue;

        int rc = sampled_trace->count < sampled_trace->capacity ? 0 : make_room(sampled_trace);
        if (rc < 0)
            return rc;
        if (events[i].key_id <= sampled_trace->threshold)
            sampled_trace->events[sampled_trace->count++] = events[i];
    }
    return 0;
}

double sampled_trace_rate(const struct sampled_trace *sampled_trace)
{
    return threshold_rate(sampled_trace->threshold);
}

int sampled_trace_read(const struct sampled_trace *sampled_trace, size_t first,
                       struct sim_request *requests, size_t *count)
{
    if (sampled_trace->should_stop && sampled_trace->should_stop())
        return fail(-EINTR, "interrupted before the simulations were done");

    *count = MIN(sampled_trace->count - first, TRACE_BATCH_EVENTS);
    for (size_t i = 0; i < *count; i++) {
        const struct trace_event *event = &sampled_trace->events[first + i];

        requests[i] = (struct sim_request){
            .key = event->key_id,
            .bytes = event->value_bytes,
            .time_seconds = (uint32_t)(event->time_seconds - sampled_trace->first_seconds) + 1,
            .ttl_seconds = event->ttl_seconds,
            .reuse_after = SIM_NEVER_AGAIN,
            .operation = event->operation};
    }
    return 0;
}
