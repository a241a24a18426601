#include "tools/lib/trace/trace.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "tools/lib/report/terminal.h"
#include "tools/lib/trace/detect.h"
#include "tools/lib/trace/key_id.h"
#include "tools/lib/trace/key_state.h"
#include "tools/lib/trace/trace_clock.h"

enum { ROWS_BETWEEN_CLOCK_READS = 1 << 16, MS_BETWEEN_STATUS = 250 };

struct trace {
    struct trace_input input;
    struct detection detection;
    struct trace_clock trace_clock;
    struct key_state key_state;
    uint64_t rows;

    uint64_t clock_due_rows;
    uint64_t status_due_ns;
};

int trace_open(const char *path, struct trace **trace)
{
    return trace_open_as(path, NULL, trace);
}

int trace_open_as(const char *path, const struct trace_settings *settings, struct trace **trace)
{
    struct text_reader *text = NULL;

    int rc = text_open(path, &text);
    return rc < 0 ? rc : trace_open_text(text, settings, trace);
}

int trace_open_text(struct text_reader *text, const struct trace_settings *settings,
                    struct trace **trace)
{
    struct trace *made = calloc(1, sizeof *made);
    if (!made) {
        text_close(text);
        return fail_no_memory();
    }

    struct trace_input *input = &made->input;
    input->text = text;
    if (settings)
        input->settings = *settings;

    int rc = detect_format(input, &made->detection);
    if (rc < 0) {
        trace_close(made);
        return rc;
    }
    input->traits.has_times |= input->settings.requests_per_second > 0;
    input->traits.has_ttls &= !input->settings.ignores_ttl;
    made->status_due_ns = monotonic_ns() + MS_BETWEEN_STATUS * NS_PER_MS;
    *trace = made;
    return 0;
}

void trace_close(struct trace *trace)
{
    if (!trace)
        return;
    key_state_free(&trace->key_state);
    free(trace->detection.parser);
    text_close(trace->input.text);
    free(trace);
}

struct trace_traits trace_traits(const struct trace *trace)
{
    return trace->input.traits;
}

void trace_bound_memory(struct trace *trace, size_t keys)
{
    trace->key_state.max_ttls = keys;
}

static bool changes_times(const struct trace_settings *settings)
{
    return settings->requests_per_second > 0 || settings->ticks_per_second > 1;
}

static int follow_clock(struct trace *trace, struct trace_row *row)
{
    const struct trace_settings *settings = &trace->input.settings;
    struct trace_clock *trace_clock = &trace->trace_clock;
    uint64_t seconds = row->has_time ? row->request.time_seconds : trace_clock->now_seconds;
    int rc = 0;

    if (settings->requests_per_second > 0)
        seconds = (uint64_t)((double)trace->rows / settings->requests_per_second);
    else if (settings->ticks_per_second > 1 && row->has_time && !row->is_dated)
        seconds /= settings->ticks_per_second;

    if (seconds >= trace_clock->now_seconds)
        trace_clock->now_seconds = seconds;
    else
        rc = trace_clock_count_late(trace_clock, seconds, text_line_number(trace->input.text));
    row->request.time_seconds = trace_clock->now_seconds;
    return rc;
}

static int complete_row(struct trace *trace, uint64_t key_id, struct trace_row *row)
{
    const struct trace_input *input = &trace->input;

    if (!input->traits.has_ttls)
        row->request.ttl_seconds = 0;
    if (row->request.ttl_seconds && !input->traits.has_times)
        return fail(-EINVAL, "the trace has TTLs but no times (add a time column, or use "
                             "--request-rate or --ignore-ttl)");

    int rc = follow_clock(trace, row);
    if (rc == 0 && input->traits.has_ttls)
        rc = key_state_track_ttl(&trace->key_state, key_id, row);
    if (rc == 0 && input->repairs_sizes)
        rc = key_state_track_size(&trace->key_state, key_id, row);
    return rc;
}

static int check_end(const struct trace *trace)
{
    return trace->rows
               ? 0
               : fail(-EINVAL, "%s: the trace has no requests", text_name(trace->input.text));
}

static int next_row(struct trace *trace, struct trace_row *row, uint64_t *key_id)
{
    *row = (struct trace_row){.request.value_bytes = TRACE_DEFAULT_VALUE_BYTES};
    int rc = trace->detection.format->next(trace->detection.parser, row);
    if (rc <= 0)
        return rc < 0 ? rc : check_end(trace);

    *key_id = key_id_of_text(row->request.key, row->request.key_size);
    rc = complete_row(trace, *key_id, row);
    trace->rows++;
    return rc < 0 ? text_locate_error(trace->input.text, rc) : 1;
}

int trace_next(struct trace *trace, struct trace_request *request)
{
    struct trace_row row;
    uint64_t key_id = 0;

    int rc = next_row(trace, &row, &key_id);
    if (rc > 0)
        *request = row.request;
    return rc;
}

static int read_rows(struct trace *trace, struct trace_event *events, size_t capacity)
{
    struct trace_row row;
    uint64_t key_id = 0;
    size_t count = 0;
    int rc = 0;

    while (count < capacity && (rc = next_row(trace, &row, &key_id)) > 0)
        events[count++] = (struct trace_event){.key_id = key_id,
                                               .value_bytes = row.request.value_bytes,
                                               .time_seconds = row.request.time_seconds,
                                               .ttl_seconds = row.request.ttl_seconds,
                                               .key_size = (uint16_t)row.request.key_size,
                                               .operation = (uint8_t)row.request.operation};
    return rc < 0 ? rc : (int)count;
}

static int read_records(struct trace *trace, struct trace_event *events, size_t capacity)
{
    struct trace_clock *trace_clock = &trace->trace_clock;
    uint64_t now_seconds = trace_clock->now_seconds;

    int count = trace->detection.format->read(trace->detection.parser, events, capacity);
    if (count <= 0)
        return count < 0 ? count : check_end(trace);

    for (int i = 0; i < count; i++) {
        if (events[i].time_seconds >= now_seconds) {
            now_seconds = events[i].time_seconds;
            continue;
        }

        uint64_t record = trace->rows + (uint64_t)i + 1;
        trace_clock->now_seconds = now_seconds;
        int rc = trace_clock_count_late(trace_clock, events[i].time_seconds, record);
        if (rc < 0)
            return fail(rc, "%s:%" PRIu64 ": %s", text_name(trace->input.text), record,
                        error_message());
        events[i].time_seconds = now_seconds;
    }
    trace_clock->now_seconds = now_seconds;
    trace->rows += (uint64_t)count;
    return count;
}

int trace_read(struct trace *trace, struct trace_event *events, size_t capacity)
{
    capacity = MIN(capacity, INT_MAX);
    return trace->detection.format->read && !changes_times(&trace->input.settings)
               ? read_records(trace, events, capacity)
               : read_rows(trace, events, capacity);
}

const struct text_reader *trace_text(const struct trace *trace)
{
    return trace->input.text;
}

void trace_show_progress(struct trace *trace)
{
    if (trace->rows < trace->clock_due_rows)
        return;
    trace->clock_due_rows = trace->rows + ROWS_BETWEEN_CLOCK_READS;

    uint64_t now_ns = monotonic_ns();
    if (now_ns < trace->status_due_ns)
        return;
    trace->status_due_ns = now_ns + MS_BETWEEN_STATUS * NS_PER_MS;

    double progress = text_progress(trace->input.text);
    if (progress >= 0)
        terminal_status("[%.0f%%] %" PRIu64 " rows", 100 * progress, trace->rows);
    else
        terminal_status("%" PRIu64 " rows", trace->rows);
}

void trace_print_notes(const struct trace *trace)
{
    const struct detection *detection = &trace->detection;
    const char *name = text_name(trace->input.text);

    if (detection->title_lines)
        terminal_note("%s: skipped as a title: %s%s", name, detection->first_title,
                      detection->title_lines > 1 ? " and what follows it" : "");
    if (detection->format->print_notes)
        detection->format->print_notes(detection->parser);
    trace_clock_print_notes(&trace->trace_clock, name);
    if (trace->key_state.forgotten_ids)
        terminal_note("%s: to stay in constant memory, fills take their TTLs from a sample of "
                      "%.2g%% of the keys",
                      name, 100 * (double)~trace->key_state.forgotten_ids / 0x1p64);
}
