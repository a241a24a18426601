#include <inttypes.h>
#include <stdlib.h>

#include "base/units.h"
#include "cli/arguments.h"
#include "cli/interrupt.h"
#include "cli/trace_flags.h"
#include "tools/lib/report/terminal.h"
#include "tools/replay/replay_report.h"

static int report(const struct trace *trace, const struct replay_result *result, bool wants_json)
{
    const char *name = trace_name(trace);

    trace_print_notes(trace);
    if (result->oversized_values)
        terminal_note("values above this cache's limit of %s were not stored (%" PRIu64 " in all)",
                      format_size(replay_statistic(result, "max_value_bytes")).text,
                      result->oversized_values);

    if (wants_json)
        replay_print_json(name, result);
    else
        replay_print_text(name, result);
    return result->stopped_early ? EXIT_FAILURE : 0;
}

static int run(const struct arguments *arguments)
{
    struct trace *trace = NULL;
    struct replay_result result;

    int rc = trace_flags_open(arguments, &trace);
    if (rc < 0)
        return rc;

    interrupt_catch();
    rc = replay_run(trace, arguments->cache, interrupt_requested, &result);
    if (rc == 0)
        rc = report(trace, &result, arguments->wants_json);

    replay_result_free(&result);
    trace_close(trace);
    return rc;
}

const struct command replay_command = {
    .name = "replay",
    .summary = "run a trace through the cache, and report misses and flash writes",
    .description = "TRACE is a log or a trace, compressed or not, or - for standard input.\n"
                   "Several files are merged by time.\n"
                   "A get that misses fills the key, and TTLs run on the trace's clock.",
    .example = "weir replay web.csv.zst --device-size=4G --memory=64M --admission=ghost",
    .operand = "TRACE",
    .takes_many_operands = true,
    .takes_cache_options = true,
    .takes_trace_flags = true,
    .run = run,
};
