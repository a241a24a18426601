/* Reads a trace of cache requests as a stream. docs/replay.md describes the format. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "bench/text/reader.h"

enum { TRACE_DEFAULT_VALUE_BYTES = 4096, TRACE_VALUE_SIZE_BITS = 40 };

enum trace_operation { TRACE_GET, TRACE_SET, TRACE_DELETE };

struct trace_request {
    enum trace_operation operation;
    const char *key; /* valid until the next request is read */
    size_t key_size; /* 1 to WEIR_MAX_KEY_SIZE */
    uint64_t value_bytes;

    /* Never less than that of the request before; 0 in a trace without times. */
    uint64_t time_seconds;

    /* For a get, what the fill after a miss has: the row's TTL, or else that of the key's last
     * set. 0 never expires. */
    uint32_t ttl_seconds;
};

struct trace;

/* The path "-" is standard input. */
int trace_open(const char *path, struct trace **trace);

/* Takes over `text`, also when it fails. */
int trace_open_text(struct text_reader *text, struct trace **trace);

/* NULL is allowed. */
void trace_close(struct trace *trace);

/* Returns 1 with the next request, 0 at the end, or an error whose message has the place.
 * -EINVAL: a malformed row, or a trace that ends without any request. */
int trace_next(struct trace *trace, struct trace_request *request);

/* For the trace's name, the place of the last request, and progress. */
const struct text_reader *trace_text(const struct trace *trace);

/* Tells the user, on standard error, what in the rows so far may not mean what they expect. */
void trace_print_notes(const struct trace *trace);
