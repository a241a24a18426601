/* A worker's HTTP counters. Only that worker adds to them; any thread may read them. */
#pragma once

#include "base/single_writer_counter.h"

/* X(counter, metric, label, help). Rows of one metric stand together, and the first has its help.
 */
#define HTTP_COUNT_COUNTERS(X)                                                                     \
    X(HTTP_COUNT_HIT, "requests", "result=\"hit\"", "requests, by how they were answered")         \
    X(HTTP_COUNT_STALE, "requests", "result=\"stale\"", "")                                        \
    X(HTTP_COUNT_REVALIDATED, "requests", "result=\"revalidated\"", "")                            \
    X(HTTP_COUNT_COLLAPSED, "requests", "result=\"collapsed\"", "")                                \
    X(HTTP_COUNT_MISS, "requests", "result=\"miss\"", "")                                          \
    X(HTTP_COUNT_BYPASS, "requests", "result=\"bypass\"", "")                                      \
    X(HTTP_COUNT_OWN, "requests", "result=\"own\"", "")                                            \
    X(HTTP_COUNT_2XX, "responses", "class=\"2xx\"", "responses, by status")                        \
    X(HTTP_COUNT_3XX, "responses", "class=\"3xx\"", "")                                            \
    X(HTTP_COUNT_4XX, "responses", "class=\"4xx\"", "")                                            \
    X(HTTP_COUNT_5XX, "responses", "class=\"5xx\"", "")                                            \
    X(HTTP_COUNT_ABORTED, "aborted_responses", "", "responses cut off by either side")             \
    X(HTTP_COUNT_SENT_BYTES, "sent_bytes", "", "body bytes sent to clients")                       \
    X(HTTP_COUNT_ORIGIN_REQUESTS, "origin_requests", "", "requests to origins")                    \
    X(HTTP_COUNT_ORIGIN_FAILURES, "origin_failures", "", "those that failed or timed out")         \
    X(HTTP_COUNT_ORIGIN_BYTES, "origin_bytes", "", "body bytes received from origins")             \
    X(HTTP_COUNT_STORED, "stored", "", "responses, slices and refreshed heads given to the cache") \
    X(HTTP_COUNT_STORE_FAILURES, "store_failures", "", "those that the cache could not take")      \
    X(HTTP_COUNT_COMPRESSIONS, "compressions", "", "bodies that were compressed")                  \
    X(HTTP_COUNT_PURGES, "purges", "", "purges acknowledged")

#define HTTP_COUNT_ENUMERATOR(counter, metric, label, help) counter,

enum http_counter { HTTP_COUNT_COUNTERS(HTTP_COUNT_ENUMERATOR) HTTP_COUNT_COUNTER_KINDS };

struct http_counters {
    _Atomic uint64_t counts[HTTP_COUNT_COUNTER_KINDS]; /* relaxed */
};

static inline void http_count(struct http_counters *counters, enum http_counter counter,
                              uint64_t amount)
{
    single_writer_add(&counters->counts[counter], amount);
}
