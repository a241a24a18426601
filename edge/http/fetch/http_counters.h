/* What a worker counts of its HTTP traffic. It alone adds; any thread may read. */
#pragma once

#include "base/single_writer_counter.h"

/* X(counter, metric, label, help). Rows of one metric stand together, and the first has its help.
 */
#define TRAFFIC_COUNTERS(X)                                                                        \
    X(TRAFFIC_HIT, "requests", "result=\"hit\"", "requests, by how they were answered")            \
    X(TRAFFIC_STALE, "requests", "result=\"stale\"", "")                                           \
    X(TRAFFIC_REVALIDATED, "requests", "result=\"revalidated\"", "")                               \
    X(TRAFFIC_COLLAPSED, "requests", "result=\"collapsed\"", "")                                   \
    X(TRAFFIC_MISS, "requests", "result=\"miss\"", "")                                             \
    X(TRAFFIC_BYPASS, "requests", "result=\"bypass\"", "")                                         \
    X(TRAFFIC_OWN, "requests", "result=\"own\"", "")                                               \
    X(TRAFFIC_2XX, "responses", "class=\"2xx\"", "responses, by status")                           \
    X(TRAFFIC_3XX, "responses", "class=\"3xx\"", "")                                               \
    X(TRAFFIC_4XX, "responses", "class=\"4xx\"", "")                                               \
    X(TRAFFIC_5XX, "responses", "class=\"5xx\"", "")                                               \
    X(TRAFFIC_ABORTED, "aborted_responses", "", "responses cut off by either side")                \
    X(TRAFFIC_SENT_BYTES, "sent_bytes", "", "body bytes sent to clients")                          \
    X(TRAFFIC_ORIGIN_REQUESTS, "origin_requests", "", "requests to origins")                       \
    X(TRAFFIC_ORIGIN_FAILURES, "origin_failures", "", "those that failed or timed out")            \
    X(TRAFFIC_ORIGIN_BYTES, "origin_bytes", "", "body bytes received from origins")                \
    X(TRAFFIC_STORED, "stored", "", "responses, slices and refreshed heads given to the cache")    \
    X(TRAFFIC_STORE_FAILURES, "store_failures", "", "those that the cache could not take")         \
    X(TRAFFIC_PURGES, "purges", "", "purges acknowledged")

#define TRAFFIC_ENUMERATOR(counter, metric, label, help) counter,

enum traffic_counter { TRAFFIC_COUNTERS(TRAFFIC_ENUMERATOR) TRAFFIC_COUNTER_KINDS };

struct traffic {
    _Atomic uint64_t counts[TRAFFIC_COUNTER_KINDS]; /* relaxed */
};

static inline void traffic_add(struct traffic *traffic, enum traffic_counter counter,
                               uint64_t amount)
{
    single_writer_add(&traffic->counts[counter], amount);
}
