#include "tools/size/sampled_trace.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "sizing/sample.h"

enum { FIRST_CAPACITY = 1 << 14 };

struct excerpt excerpt_start(double rate, size_t max_requests)
{
    return (struct excerpt){
        .limit = max_requests, .threshold = threshold_for(rate), .first_seconds = UINT64_MAX};
}

void excerpt_destroy(struct excerpt *excerpt)
{
    free(excerpt->events);
}

/* Frees at least a sixteenth, so that the walks are few. */
static void thin(struct excerpt *excerpt)
{
    while (excerpt->count >= excerpt->limit - excerpt->limit / 16) {
        size_t kept = 0;

        excerpt->threshold -= excerpt->threshold / 8 + 1;
        for (size_t i = 0; i < excerpt->count; i++) {
            excerpt->events[kept] = excerpt->events[i];
            kept += excerpt->events[i].key_id <= excerpt->threshold;
        }
        excerpt->count = kept;
    }
}

static int make_room(struct excerpt *excerpt)
{
    if (excerpt->capacity == excerpt->limit) {
        thin(excerpt);
        return 0;
    }

    size_t capacity = MIN(MAX(2 * excerpt->capacity, FIRST_CAPACITY), excerpt->limit);
    struct trace_event *events = reallocarray(excerpt->events, capacity, sizeof *events);
    if (!events)
        return fail(-ENOMEM, "out of memory for %zu sampled requests (lower --samples)", capacity);
    excerpt->events = events;
    excerpt->capacity = capacity;
    return 0;
}

int excerpt_add(struct excerpt *excerpt, const struct trace_event *events, size_t count)
{
    excerpt->first_seconds = MIN(excerpt->first_seconds, events[0].time_seconds);

    for (size_t i = 0; i < count; i++) {
        if (events[i].key_id > excerpt->threshold)
            continue;

        int rc = excerpt->count < excerpt->capacity ? 0 : make_room(excerpt);
        if (rc < 0)
            return rc;
        if (events[i].key_id <= excerpt->threshold)
            excerpt->events[excerpt->count++] = events[i];
    }
    return 0;
}

double excerpt_rate(const struct excerpt *excerpt)
{
    return threshold_rate(excerpt->threshold);
}

int excerpt_read(const struct excerpt *excerpt, size_t first, struct sim_request *requests,
                 size_t *count)
{
    if (excerpt->should_stop && excerpt->should_stop())
        return fail(-EINTR, "interrupted before the simulations were done");

    *count = MIN(excerpt->count - first, TRACE_BATCH_EVENTS);
    for (size_t i = 0; i < *count; i++) {
        const struct trace_event *event = &excerpt->events[first + i];

        requests[i] = (struct sim_request){
            .key = event->key_id,
            .bytes = event->value_bytes,
            .time_seconds = (uint32_t)(event->time_seconds - excerpt->first_seconds) + 1,
            .ttl_seconds = event->ttl_seconds,
            .reuse_after = SIM_NEVER_AGAIN,
            .operation = event->operation};
    }
    return 0;
}
