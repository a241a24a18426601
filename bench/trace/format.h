/* One way of writing a trace. A format only parses: what its rows mean together, such as the clock
 * and the TTL of a fill, is the same for all and is left to trace.c. */
#pragma once

#include "bench/trace/trace.h"

struct trace_format {
    /* Reads what comes before the first request. The parser is one allocation, for free(). */
    int (*start)(struct text_reader *text, void **parser);

    /* As trace_next, but with the row's own time and TTL, and 0 where it has none. */
    int (*next)(void *parser, struct trace_request *request);

    /* As trace_print_notes. */
    void (*print_notes)(const void *parser);
};

/* CSV with a header: time,key,size,op,ttl. */
extern const struct trace_format plain_format;
