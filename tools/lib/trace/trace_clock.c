#include "tools/lib/trace/trace_clock.h"

#include <inttypes.h>

#include "base/error.h"

/* A server logs a request when it ends, with the time at which it began. So many rows are a little
 * late, and a few long downloads are very late. Those may come early in the file, so until its end
 * some more are let pass. */
enum { VERY_LATE_SECONDS = 300, LINES_FOR_EACH_VERY_LATE = 100, VERY_LATE_ON_TRUST = 1000 };

/* The year 5138, and 1973 in milliseconds. */
#define IMPLAUSIBLE_SECONDS UINT64_C(100000000000)

static int check(const struct trace_clock *trace_clock, const char *file, uint64_t allowed)
{
    if (trace_clock->very_late_rows <= allowed || !trace_clock->excess.line)
        return 0;
    return fail(-EINVAL,
                "%s:%" PRIu64 ": time runs backwards, from %" PRIu64 " to %" PRIu64
                " (sort the trace by time, give rotated files as separate arguments, or replace "
                "its times with "
                "--request-rate)",
                file, trace_clock->excess.line, trace_clock->excess.from_seconds,
                trace_clock->excess.to_seconds);
}

int trace_clock_count_late(struct trace_clock *trace_clock, uint64_t time_seconds, const char *file,
                           uint64_t line)
{
    uint64_t allowed = line / LINES_FOR_EACH_VERY_LATE;

    if (trace_clock->late_rows++ == 0)
        trace_clock->first_late_line = line;

    trace_clock->very_late_rows += trace_clock->now_seconds - time_seconds > VERY_LATE_SECONDS;
    if (trace_clock->very_late_rows > allowed && !trace_clock->excess.line) {
        trace_clock->excess.line = line;
        trace_clock->excess.from_seconds = trace_clock->now_seconds;
        trace_clock->excess.to_seconds = time_seconds;
    }
    return check(trace_clock, file, allowed + VERY_LATE_ON_TRUST);
}

int trace_clock_check_end(const struct trace_clock *trace_clock, const char *file, uint64_t lines)
{
    return check(trace_clock, file, lines / LINES_FOR_EACH_VERY_LATE);
}

void trace_clock_add_notes(const struct trace_clock *trace_clock, const char *file,
                           struct notes *notes)
{
    if (trace_clock->late_rows)
        notes_add(notes, file, trace_clock->first_late_line,
                  "time runs backwards; such rows (%" PRIu64
                  " in all) count at the latest time before them",
                  trace_clock->late_rows);
    if (trace_clock->now_seconds >= IMPLAUSIBLE_SECONDS)
        notes_add(notes, file, 0,
                  "times as large as %" PRIu64 " are hardly seconds (see --time-unit)",
                  trace_clock->now_seconds);
}
