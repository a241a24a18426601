/* Formats a line of the access log. Nothing that a client sends can end a string or the line. */
#pragma once

#include <time.h>

#include "edge/config/values.h"
#include "edge/http/protocol/request.h"
#include "edge/net/buffer.h"

/* What is known of a response once it has ended. */
struct log_record {
    const struct request *request;
    const struct address *client;
    unsigned status;
    uint64_t body_bytes;
    const char *cache_result; /* such as "hit" */
    const char *site;         /* or NULL */
    const char *origin;       /* the URL of the last one that was asked, or NULL */
    uint64_t duration_us;
    uint64_t origin_us; /* until the origin's response head, or its failure */
};

/* One thread's state. It starts as {.format = ...}. */
struct log_formatter {
    enum log_format format;
    time_t stamp_seconds;
    char stamp[40]; /* that second, formatted */
};

void log_line_append(struct log_formatter *formatter, const struct log_record *record,
                     int64_t wall_ms, struct buffer *line);
