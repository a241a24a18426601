#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "cli/arguments.h"
#include "cli/interrupt.h"
#include "cli/trace_flags.h"
#include "tools/lib/report/file.h"
#include "tools/size/size_report.h"
#include "tools/size/sketch_file.h"

enum { MIN_SAMPLES = 16, MAX_SAMPLES = 1000 * 1000 * 1000, MAX_OVERHEAD_BYTES = 64 * 1024 };

/* A share above 0 and up to 1, as "0.95" or "95%". It stays as it is if the flag is absent. */
static int read_share(const struct arguments *arguments, const char *flag, double *share)
{
    const char *text = arguments_value(arguments, flag);
    char number[32];

    if (!text)
        return 0;

    size_t length = strlen(text);
    bool is_percent = length && text[length - 1] == '%';
    snprintf(number, sizeof number, "%.*s", (int)MIN(length - is_percent, sizeof number - 1), text);
    if (length < sizeof number && parse_decimal(number, share) == 0) {
        *share /= is_percent ? 100 : 1;
        if (*share > 0 && *share <= 1)
            return 0;
    }
    return fail(-EINVAL, "--%s %.100s: use a share above 0 and up to 1, such as 0.9 or 90%%", flag,
                text);
}

static int read_method(const struct arguments *arguments, struct size_query *query)
{
    const char *method = arguments_value(arguments, "method");
    const char *working_set = arguments_value(arguments, "working-set");
    bool is_sampled =
        arguments_value(arguments, "samples") || arguments_value(arguments, "sample-rate");

    query->method = arguments_value(arguments, "policy") ? METHOD_MINISIM
                    : is_sampled                         ? METHOD_SHARDS
                                                         : METHOD_EXACT;
    for (size_t at = 0; method; at++) {
        if (!size_method_name(at))
            return fail(-EINVAL, "--method %.100s: use exact, shards, counterstacks or minisim",
                        method);
        if (name_equals(method, size_method_name(at))) {
            query->method = (enum size_method)at;
            break;
        }
    }
    if (is_sampled && query->method != METHOD_SHARDS && query->method != METHOD_MINISIM)
        return fail(-EINVAL, "--method %s takes no sample (use shards or minisim)", method);

    if (working_set && !name_equals(working_set, "exact") && !name_equals(working_set, "hll"))
        return fail(-EINVAL, "--working-set %.100s: use exact or hll", working_set);
    query->estimates_working_set =
        working_set ? name_equals(working_set, "hll") : query->method != METHOD_EXACT;
    return 0;
}

static int read_sampling(const struct arguments *arguments, struct size_query *query)
{
    const char *samples = arguments_value(arguments, "samples");

    if (samples && (parse_count(samples, &query->samples) < 0 || query->samples < MIN_SAMPLES ||
                    query->samples > MAX_SAMPLES))
        return fail(-EINVAL, "--samples %.100s: use a whole number from %d to %d", samples,
                    MIN_SAMPLES, MAX_SAMPLES);
    return read_share(arguments, "sample-rate", &query->sample_rate);
}

static int read_plan(const struct arguments *arguments, struct size_query *query)
{
    struct sim_plan *plan = &query->plan;
    const char *policy = arguments_value(arguments, "policy");
    struct sim_plan_request request = {
        .policies = policy ? policy : "lru",
        .sizes = arguments_value(arguments, "size"),
        .unit = arguments_value(arguments, "unit"),
    };

    int rc = sim_plan_parse(&request, plan);
    if (rc < 0)
        return rc;
    if (plan->variant_count != 1)
        return fail(-EINVAL, "--policy %.100s: name one policy (weir sim compares several)",
                    policy);
    if (plan->variants[0].policy->needs_future)
        return fail(-EINVAL, "--policy %.100s reads the future, which only weir sim gives it",
                    policy);
    if (query->method != METHOD_MINISIM && !name_equals(plan->variants[0].policy_text, "lru"))
        return fail(-EINVAL, "--method %s knows only LRU (use minisim for other policies)",
                    size_method_name(query->method));

    plan->size_count = request.sizes ? plan->size_count : 0;
    query->unit_follows_trace = !request.sizes && !request.unit;
    return 0;
}

/* The engine checks what are its own options, before the trace is read. */
static int check_option(const char *name, const char *value)
{
    weir_options *options = weir_options_new();
    int rc = options ? weir_options_set(options, name, value) : fail_no_memory();

    weir_options_free(options);
    return rc;
}

static int read_assumptions(const struct arguments *arguments, struct goal *goal)
{
    const char *minimize = arguments_value(arguments, "minimize");
    const char *filter = arguments_value(arguments, "filter");
    const char *overhead = arguments_value(arguments, "overhead");
    struct assumptions *assumptions = &goal->assumptions;

    assumptions->counts_bytes = minimize && name_equals(minimize, "bytes");
    assumptions->filters_always = filter && name_equals(filter, "always");
    goal->overhead_follows_trace = !overhead;
    if (overhead && (parse_size(overhead, &assumptions->overhead_bytes) < 0 ||
                     assumptions->overhead_bytes > MAX_OVERHEAD_BYTES))
        return fail(-EINVAL, "--overhead %.100s: use a size from 0 to 64K", overhead);

    int rc = minimize ? check_option("minimize", minimize) : 0;
    return rc == 0 && filter ? check_option("filter", filter) : rc;
}

static int read_goal(const struct arguments *arguments, struct goal *goal)
{
    static const char *const needs_target[] = {"write-budget", "memory", "minimize", "filter",
                                               "overhead"};
    const char *memory = arguments_value(arguments, "memory");
    const char *budget = arguments_value(arguments, "write-budget");

    int rc = read_share(arguments, "target-hit-ratio", &goal->hit_ratio);
    for (size_t i = 0; rc == 0 && goal->hit_ratio == 0 && i < COUNT_OF(needs_target); i++) {
        if (arguments_value(arguments, needs_target[i]))
            rc = fail(-EINVAL, "--%s is for a recommendation: add --target-hit-ratio",
                      needs_target[i]);
    }
    if (rc == 0)
        rc = read_assumptions(arguments, goal);
    if (rc == 0 && budget)
        rc = check_option("write_budget", budget);
    if (rc == 0 && memory)
        rc = check_option("memory", memory);
    if (rc == 0 && memory)
        rc = parse_size(memory, &goal->memory_bytes);

    goal->write_budget = budget && !name_equals(budget, "none") ? budget : NULL;
    return rc;
}

static int read_query(const struct arguments *arguments, struct size_query *query)
{
    query->sketch_path = arguments_value(arguments, "save-sketch");
    query->should_stop = interrupt_requested;

    int rc = read_method(arguments, query);
    if (rc == 0)
        rc = read_sampling(arguments, query);
    if (rc == 0)
        rc = read_plan(arguments, query);
    if (rc == 0)
        rc = read_goal(arguments, &query->goal);
    return rc == 0 && query->sketch_path ? report_file_check(query->sketch_path) : rc;
}

static int merge_sketches(const struct arguments *arguments, struct size_result *result)
{
    static const char *const flags_for_sketches[] = {"save-sketch", "report", "unit",
                                                     "output-format"};
    const char *unit = arguments_value(arguments, "unit");

    for (size_t i = 0; i < arguments->flag_count; i++) {
        size_t at = 0;

        while (at < COUNT_OF(flags_for_sketches) &&
               !name_equals(arguments->flags[i].name, flags_for_sketches[at]))
            at++;
        if (at == COUNT_OF(flags_for_sketches))
            return fail(-EINVAL,
                        "--%s needs a trace: sketches, of which several may be given, "
                        "tell only the working set",
                        arguments->flags[i].name);
    }
    result->unit = unit && name_equals(unit, "objects") ? SIZE_OBJECTS : SIZE_BYTES;
    return sketch_files_merge(arguments->operands, arguments->operand_count,
                              arguments_value(arguments, "save-sketch"), result);
}

static int find_and_report(const struct arguments *arguments, struct size_query *query,
                           struct size_result *result, struct html_page *page)
{
    struct trace *trace = NULL;
    bool has_sketches = false;

    for (size_t i = 0; i < arguments->operand_count; i++)
        has_sketches |= sketch_file_is(arguments->operands[i]);

    int rc = has_sketches ? merge_sketches(arguments, result) : trace_flags_open(arguments, &trace);
    if (rc == 0 && trace) {
        interrupt_catch();
        rc = size_analyze_trace(query, trace, result);
    }
    if (rc == 0) {
        (arguments->wants_json ? size_print_json : size_print_text)(query, result, stdout);
        if (page)
            size_fill_page(query, result, page);
    }
    trace_close(trace);
    return rc;
}

static int run(const struct arguments *arguments)
{
    const char *page_path = arguments_value(arguments, "report");
    struct html_page *page = NULL;
    char title[256];
    struct {
        struct size_query query;
        struct size_result result;
    } *experiment = calloc(1, sizeof *experiment);

    snprintf(title, sizeof title, "weir size: %s%s", arguments->operands[0],
             arguments->operand_count > 1 ? " and others" : "");
    int rc = experiment ? read_query(arguments, &experiment->query) : fail_no_memory();
    if (rc == 0 && page_path)
        rc = html_open(page_path, title, &page);
    if (rc == 0)
        rc = find_and_report(arguments, &experiment->query, &experiment->result, page);

    if (rc == 0 && page)
        rc = html_finish(page);
    else
        html_abandon(page);
    if (rc == 0 && experiment->result.stopped_early)
        rc = EXIT_FAILURE;
    free(experiment);
    return rc;
}

static const struct flag flags[] = {
    {"target-hit-ratio", "RATIO", "recommend the memory, device size and objects that reach it"},
    {"write-budget", "RATE", "with at most these flash writes, such as 20M/s or 3dwpd"},
    {"memory", "SIZE", "with just this memory"},
    {"minimize", "WHAT", "for a cache that minimizes misses (the default) or bytes"},
    {"filter", "WHEN", "for a cache whose filter is full (the default) or always"},
    {"overhead", "SIZE", "stored with each value (default: 300 for an HTTP access log, else 0)"},
    {"method", "METHOD", "exact (the default), shards, counterstacks or minisim"},
    {"policy", "NAME", "for minisim: one of weir sim's, such as auto for Weir (default: lru)"},
    {"size", "SIZE,...", "numbers, sizes such as 64M, or percentages of the trace's footprint"},
    {"unit", "UNIT",
     "objects or bytes (default: bytes if a size has a unit or, without --size, if the trace has "
     "sizes)"},
    {"samples", "N",
     "the most keys that shards keeps (8000), or requests that minisim does (1048576)"},
    {"sample-rate", "SHARE", "sample this share of the keys instead"},
    {"working-set", "METHOD", "exact or hll (default: hll, unless the method is exact)"},
    {"save-sketch", "FILE", "save the working set, to be merged with other machines'"},
    {"report", "FILE.html", "also write a page with plots"},
    {0},
};

const struct command size_command = {
    .name = "size",
    .summary = "tell how much DRAM and flash a trace needs",
    .description = "Shows the workload's profile, working set and miss-ratio curve, with TTLs\n"
                   "running on the trace's clock. TRACE is a file, or - for standard input.\n"
                   "Several files are merged by time. In their place, one or more saved sketches\n"
                   "give the working set of them all.",
    .example = "weir size web.csv.zst --target-hit-ratio 0.95",
    .operand = "TRACE",
    .takes_many_operands = true,
    .flags = flags,
    .takes_trace_flags = true,
    .run = run,
};
