#include "bench/trace/trace.h"

#include <inttypes.h>
#include <stdbool.h>
#include <stdlib.h>

#include "base/error.h"
#include "bench/report/terminal.h"
#include "bench/trace/format.h"
#include "bench/trace/key_map.h"

struct trace {
    struct text_reader *text;
    const struct trace_format *format;
    void *parser;
    bool has_requests;
    uint64_t now_seconds;
    uint64_t late_rows;
    uint64_t first_late_line;
    struct key_map last_set_ttls;
};

int trace_open(const char *path, struct trace **trace)
{
    struct text_reader *text = NULL;

    int rc = text_open(path, &text);
    return rc < 0 ? rc : trace_open_text(text, trace);
}

int trace_open_text(struct text_reader *text, struct trace **trace)
{
    struct trace *made = calloc(1, sizeof *made);
    if (!made) {
        text_close(text);
        return fail_no_memory();
    }
    made->text = text;
    made->format = &plain_format;

    int rc = made->format->start(text, &made->parser);
    if (rc < 0) {
        trace_close(made);
        return rc;
    }
    *trace = made;
    return 0;
}

void trace_close(struct trace *trace)
{
    if (!trace)
        return;
    key_map_free(&trace->last_set_ttls);
    free(trace->parser);
    text_close(trace->text);
    free(trace);
}

static void follow_clock(struct trace *trace, struct trace_request *request)
{
    if (request->time_seconds >= trace->now_seconds) {
        trace->now_seconds = request->time_seconds;
        return;
    }
    if (trace->late_rows++ == 0)
        trace->first_late_line = text_line_number(trace->text);
    request->time_seconds = trace->now_seconds;
}

static int follow_ttls(struct trace *trace, struct trace_request *request)
{
    struct key_map *ttls = &trace->last_set_ttls;

    if (request->operation == TRACE_SET)
        return key_map_put(ttls, request->key, request->key_size, request->ttl_seconds);
    if (request->operation == TRACE_GET && !request->ttl_seconds)
        request->ttl_seconds = (uint32_t)key_map_get(ttls, request->key, request->key_size);
    return 0;
}

int trace_next(struct trace *trace, struct trace_request *request)
{
    int rc = trace->format->next(trace->parser, request);
    if (rc == 0 && !trace->has_requests)
        return fail(-EINVAL, "%s: the trace has no requests", text_name(trace->text));
    if (rc <= 0)
        return rc;

    trace->has_requests = true;
    follow_clock(trace, request);
    rc = follow_ttls(trace, request);
    return rc < 0 ? text_locate_error(trace->text, rc) : 1;
}

const struct text_reader *trace_text(const struct trace *trace)
{
    return trace->text;
}

void trace_print_notes(const struct trace *trace)
{
    trace->format->print_notes(trace->parser);
    if (trace->late_rows)
        terminal_note("%s:%" PRIu64 ": time runs backwards; such rows (%" PRIu64
                      " in all) count at the latest time before them",
                      text_name(trace->text), trace->first_late_line, trace->late_rows);
}
