#include "tools/lib/trace/trace_clock.h"

#include <inttypes.h>

#include "base/error.h"
#include "tools/lib/report/terminal.h"

/* A server logs a request when it ends, with the time at which it began. So many rows are a little
 * late, and a few long downloads are very late. */
enum { VERY_LATE_SECONDS = 300, LINES_FOR_EACH_VERY_LATE = 100 };

/* The year 5138, and 1973 in milliseconds. */
#define IMPLAUSIBLE_SECONDS UINT64_C(100000000000)

int trace_clock_count_late(struct trace_clock *trace_clock, uint64_t time_seconds, uint64_t line)
{
    if (trace_clock->late_rows++ == 0)
        trace_clock->first_late_line = line;

    trace_clock->very_late_rows += trace_clock->now_seconds - time_seconds > VERY_LATE_SECONDS;
    if (trace_clock->very_late_rows <= line / LINES_FOR_EACH_VERY_LATE)
        return 0;
    return fail(-EINVAL,
                "time runs backwards, from %" PRIu64 " to %" PRIu64
                " (sort the trace by time, or replace its times with --request-rate)",
                trace_clock->now_seconds, time_seconds);
}

void trace_clock_print_notes(const struct trace_clock *trace_clock, const char *trace_name)
{
    if (trace_clock->late_rows)
        terminal_note("%s:%" PRIu64 ": time runs backwards; such rows (%" PRIu64
                      " in all) count at the latest time before them",
                      trace_name, trace_clock->first_late_line, trace_clock->late_rows);
    if (trace_clock->now_seconds >= IMPLAUSIBLE_SECONDS)
        terminal_note("%s: times as large as %" PRIu64 " are hardly seconds (see --time-unit)",
                      trace_name, trace_clock->now_seconds);
}
