/* Reads traces that a test spells out. */
#pragma once

#include <inttypes.h>
#include <stdio.h>

#include "base/error.h"
#include "tests/support/test.h"
#include "tools/lib/trace/trace.h"

static inline int open_trace(const void *data, size_t size, struct trace_settings settings,
                             struct trace **trace)
{
    struct text_reader *text = NULL;

    assert_int_equal(text_open_memory("t.csv", data, size, &text), 0);
    return trace_open_text(text, &settings, trace);
}

/* Each request as "time op [key] size ttl;", or the error's message. */
static inline const char *outcome_as(const char *csv, struct trace_settings settings)
{
    static const char *const operations[] = {"get", "set", "delete"};
    static char listing[8192];
    struct trace *trace = NULL;
    struct trace_request request;
    int used = 0;

    int rc = open_trace(csv, strlen(csv), settings, &trace);
    while (rc >= 0 && (rc = trace_next(trace, &request)) > 0)
        used += snprintf(listing + used, sizeof listing - (size_t)used,
                         "%" PRIu64 " %s [%.*s] %" PRIu64 " %u;", request.time_seconds,
                         operations[request.operation], (int)request.key_size, request.key,
                         request.value_bytes, request.ttl_seconds);
    trace_close(trace);
    assert_true(rc == 0 || rc == -EINVAL);
    return rc < 0 ? error_message() : listing;
}

#define outcome_with(csv, ...) outcome_as((csv), (struct trace_settings){__VA_ARGS__})
#define outcome(csv) outcome_with((csv), 0)

#define LOG_LINE(request, rest) "::1 - - [01/Mar/2024:01:00:00 +0100] \"" request "\" " rest "\n"
