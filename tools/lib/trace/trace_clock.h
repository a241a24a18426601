/* A trace's clock, which never runs backwards: a late row counts at the latest time before it. */
#pragma once

#include <stdint.h>

/* Starts zeroed. */
struct trace_clock {
    uint64_t now_seconds;
    uint64_t late_rows;
    uint64_t very_late_rows;
    uint64_t first_late_line;
};

/* Counts a row that is earlier than the clock. Returns -EINVAL if too many rows are far out of
 * order. The caller adds the file and line to the message. */
int trace_clock_count_late(struct trace_clock *trace_clock, uint64_t time_seconds, uint64_t line);

void trace_clock_print_notes(const struct trace_clock *trace_clock, const char *trace_name);
