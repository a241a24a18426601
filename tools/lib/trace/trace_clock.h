/* A file's clock, which never runs backwards: a late row counts at the latest time before it. */
#pragma once

#include <stdint.h>

#include "tools/lib/trace/notes.h"

/* Starts zeroed. */
struct trace_clock {
    uint64_t now_seconds;
    uint64_t late_rows;
    uint64_t very_late_rows;
    uint64_t first_late_line;

    /* Where the very late rows first were too many for the lines so far. */
    struct {
        uint64_t line;
        uint64_t from_seconds;
        uint64_t to_seconds;
    } excess;
};

/* Counts a row that is earlier than the clock. Returns -EINVAL if the file is plainly out of order.
 */
int trace_clock_count_late(struct trace_clock *trace_clock, uint64_t time_seconds, const char *file,
                           uint64_t line);

/* Returns -EINVAL if too many of the whole file's lines were far out of order. */
int trace_clock_check_end(const struct trace_clock *trace_clock, const char *file, uint64_t lines);

void trace_clock_add_notes(const struct trace_clock *trace_clock, const char *file,
                           struct notes *notes);
