#include "tools/lib/trace/sorted_file.h"

#include <stdlib.h>

#include "base/error.h"

void sorted_file_close(struct sorted_file *sorted)
{
    for (size_t i = 0; i < sorted->window.count; i++)
        free(sorted->window.entries[i].owner);
    row_heap_free(&sorted->window);
    free(sorted->last_key);
    trace_file_close(sorted->file);
    *sorted = (struct sorted_file){.name = sorted->name};
}

static int fill_window(struct sorted_file *sorted)
{
    while (!sorted->has_ended && sorted->window.count < SORT_WINDOW_ROWS &&
           sorted->window_key_bytes < SORT_WINDOW_KEY_BYTES) {
        struct row_heap_entry entry;

        int rc = trace_file_next(sorted->file, &entry.row);
        sorted->has_ended = rc == 0;
        if (rc <= 0)
            return rc;

        entry.rank = entry.row.line;
        entry.row.request.key = entry.owner = strdup(entry.row.request.key);
        rc = entry.owner ? row_heap_push(&sorted->window, &entry) : fail_no_memory();
        if (rc < 0) {
            free(entry.owner);
            return rc;
        }
        sorted->window_key_bytes += entry.row.request.key_size;
    }
    return 0;
}

static int next_of_window(struct sorted_file *sorted, struct trace_row *row)
{
    int rc = fill_window(sorted);
    if (rc < 0 || !sorted->window.count)
        return rc;

    struct row_heap_entry entry = row_heap_pop(&sorted->window);
    free(sorted->last_key);
    sorted->last_key = entry.owner;
    sorted->window_key_bytes -= entry.row.request.key_size;
    *row = entry.row;
    return 1;
}

static int check_end(const struct sorted_file *sorted)
{
    uint64_t lines = text_line_number(trace_file_input(sorted->file)->text);

    return trace_clock_check_end(&sorted->clock, sorted->name, lines);
}

int sorted_file_next(struct sorted_file *sorted, struct trace_row *row)
{
    const struct trace_input *input = trace_file_input(sorted->file);
    struct trace_clock *clock = &sorted->clock;

    int rc = input->format->is_unordered ? next_of_window(sorted, row)
                                         : trace_file_next(sorted->file, row);
    if (rc <= 0)
        return rc < 0 ? rc : check_end(sorted);

    row->file = sorted->name;
    if (row->has_time && row->request.time_seconds >= clock->now_seconds) {
        clock->now_seconds = row->request.time_seconds;
        return 1;
    }

    /* Times that a request rate replaces need no order. */
    if (row->has_time && !(input->settings->requests_per_second > 0))
        rc = trace_clock_count_late(clock, row->request.time_seconds, sorted->name, row->line);
    row->request.time_seconds = clock->now_seconds;
    row->nanoseconds = 0;
    return rc < 0 ? rc : 1;
}

int sorted_file_read(struct sorted_file *sorted, struct trace_event *events, size_t capacity)
{
    struct trace_clock *clock = &sorted->clock;
    uint64_t line = text_line_number(trace_file_input(sorted->file)->text);
    uint64_t now_seconds = clock->now_seconds;

    int count = trace_file_read(sorted->file, events, capacity);
    if (count <= 0)
        return count < 0 ? count : check_end(sorted);

    for (int i = 0; i < count; i++) {
        if (events[i].time_seconds >= now_seconds) {
            now_seconds = events[i].time_seconds;
            continue;
        }

        clock->now_seconds = now_seconds;
        int rc = trace_clock_count_late(clock, events[i].time_seconds, sorted->name,
                                        line + (uint64_t)i + 1);
        if (rc < 0)
            return rc;
        events[i].time_seconds = now_seconds;
    }
    clock->now_seconds = now_seconds;
    return count;
}

void sorted_file_add_notes(const struct sorted_file *sorted, struct notes *notes)
{
    trace_file_add_notes(sorted->file, notes);
    if (!(trace_file_input(sorted->file)->settings->requests_per_second > 0))
        trace_clock_add_notes(&sorted->clock, sorted->name, notes);
}
