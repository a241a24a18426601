/* Makes the values that a replay stores, and remembers each key's latest, so that every hit can be
 * checked. */
#pragma once

#include <stdbool.h>

#include "tools/lib/trace/key_map.h"
#include "tools/lib/trace/trace.h"

/* Starts zeroed. */
struct value_tracker {
    bool trusts_unknown_keys; /* for a cache that was warm before the first request */
    struct key_map stamps;
    uint64_t values_made;
    uint64_t *value;
    size_t value_capacity_words;
};

void value_tracker_free(struct value_tracker *tracker);

/* Makes a new value for the request's key, of the request's size. It lasts until the next call. */
int value_tracker_store(struct value_tracker *tracker, const struct trace_request *request,
                        const void **value);

/* Records that the key has no value. */
int value_tracker_remove(struct value_tracker *tracker, const struct trace_request *request);

/* Whether a hit returned the whole of the key's latest value. */
bool value_tracker_matches(const struct value_tracker *tracker, const struct trace_request *request,
                           const void *value, size_t size);
