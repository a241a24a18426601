#include "tools/lib/trace/trace_clock.h"

#include <inttypes.h>

#include "base/error.h"
#include "tools/lib/report/terminal.h"

/* A server logs a request when it ends, with the time at which it began. So many rows are a little
 * late, and a few long downloads are very late. */
enum { VERY_LATE_SECONDS = 300, LINES_FOR_EACH_VERY_LATE = 100 };

/* The year 5138, and 1973 in milliseconds. */
#define IMPLAUSIBLE_SECONDS UINT64_C(100000000000)

int timeline_count_late(struct timeline *timeline, uint64_t time_seconds, uint64_t line)
{
    if (timeline->late_rows++ == 0)
        timeline->first_late_line = line;

    timeline->very_late_rows += timeline->now_seconds - time_seconds > VERY_LATE_SECONDS;
    if (timeline->very_late_rows <= line / LINES_FOR_EACH_VERY_LATE)
        return 0;
    return fail(-EINVAL,
                "time runs backwards, from %" PRIu64 " to %" PRIu64
                " (sort the trace by time, or replace its times with --request-rate)",
                timeline->now_seconds, time_seconds);
}

void timeline_print_notes(const struct timeline *timeline, const char *trace_name)
{
    if (timeline->late_rows)
        terminal_note("%s:%" PRIu64 ": time runs backwards; such rows (%" PRIu64
                      " in all) count at the latest time before them",
                      trace_name, timeline->first_late_line, timeline->late_rows);
    if (timeline->now_seconds >= IMPLAUSIBLE_SECONDS)
        terminal_note("%s: times as large as %" PRIu64 " are hardly seconds (see --time-unit)",
                      trace_name, timeline->now_seconds);
}
