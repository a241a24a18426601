#include <stdlib.h>

#include "base/error.h"
#include "base/units.h"
#include "cli/arguments.h"
#include "cli/interrupt.h"
#include "cli/trace_flags.h"
#include "tools/lib/report/terminal.h"
#include "tools/sim/cluster/cluster.h"
#include "tools/sim/cluster/cluster_model.h"
#include "tools/sim/experiment/sim_report.h"

static int read_threads(const char *text, unsigned *threads)
{
    uint64_t count = 0;

    if (text && (parse_count(text, &count) < 0 || !count || count > EXPERIMENT_MAX_THREADS))
        return fail(-EINVAL, "--threads %.100s: use 1 to %d", text, EXPERIMENT_MAX_THREADS);
    *threads = (unsigned)count;
    return 0;
}

static int read_flags(const struct arguments *arguments, struct experiment *experiment)
{
    struct sim_plan_request request = {
        .policies = arguments_value(arguments, "policy"),
        .sizes = arguments_value(arguments, "size"),
        .expiries = arguments_value(arguments, "expiry"),
        .unit = arguments_value(arguments, "unit"),
        .servers = arguments_value(arguments, "servers"),
        .redundancies = arguments_value(arguments, "redundancy"),
        .lost_servers = arguments_value(arguments, "lose"),
        .first_lost = arguments_value(arguments, "first-lost"),
    };

    experiment->paths = arguments->operands;
    experiment->path_count = arguments->operand_count;
    experiment->should_stop = interrupt_requested;

    int rc = read_threads(arguments_value(arguments, "threads"), &experiment->threads);
    if (rc == 0)
        rc = trace_flags_read(arguments, &experiment->trace_settings);
    return rc < 0 ? rc : sim_plan_parse(&request, &experiment->plan);
}

static void note_if_nothing_is_coded(const struct experiment *experiment)
{
    const struct sim_plan *plan = &experiment->plan;
    bool wants_coding = false;

    for (size_t i = 0; i < plan->variant_count; i++)
        wants_coding |= plan->variants[i].redundancy >= SIM_CODED;

    if (wants_coding && plan->cluster.servers < MAX_HOLDERS)
        terminal_note("coding needs %d servers, so coded and c2dn are the same as replicas",
                      MAX_HOLDERS);
    else if (wants_coding && experiment->largest_bytes <= SIM_SMALL_BODY_BYTES)
        terminal_note("no object is above %s, so coded and c2dn replicate everything",
                      format_size(SIM_SMALL_BODY_BYTES).text);
}

static void note_if_a_step_is_rough(const struct experiment *experiment)
{
    size_t rough = 0;

    for (size_t i = 0; i < experiment_cache_count(experiment); i++)
        rough += experiment->counts[i].has_lost_servers &&
                 experiment->counts[i].misses_without_loss < MIN_STEP_MISSES;
    if (rough)
        terminal_note(
            "the miss step is rough in %zu of the results: the affected buckets had fewer "
            "than %d misses to compare with",
            rough, MIN_STEP_MISSES);
}

static void print_results(const struct arguments *arguments, const struct experiment *experiment)
{
    if (!experiment->counts[0].requests)
        terminal_note("the trace has no gets, so nothing could miss");
    if (experiment->plan.unit == SIM_BYTES && !experiment->traits.has_sizes)
        terminal_note("the trace has no sizes, so each object counts as %d bytes",
                      TRACE_DEFAULT_VALUE_BYTES);
    if (experiment->plan.compares_expiries && !experiment->has_ttls)
        terminal_note("no request had a TTL, so nothing expired");
    note_if_nothing_is_coded(experiment);
    note_if_a_step_is_rough(experiment);

    if (arguments->wants_json)
        experiment_print_json(experiment, stdout);
    else if (arguments->wants_csv)
        experiment_print_csv(experiment, stdout);
    else
        experiment_print_text(experiment, stdout);
}

static int run_experiment(const struct arguments *arguments, struct experiment *experiment)
{
    const char *page_path = arguments_value(arguments, "report");
    struct html_page *page = NULL;
    char title[256];

    snprintf(title, sizeof title, "weir sim: %s%s", experiment->paths[0],
             experiment->path_count > 1 ? " and others" : "");
    int rc = page_path ? html_open(page_path, title, &page) : 0;
    if (rc < 0)
        return rc;

    interrupt_catch();
    rc = experiment_run(experiment);
    if (rc == 0)
        print_results(arguments, experiment);
    if (rc == 0 && page)
        rc = experiment_fill_page(experiment, page);
    if (rc == 0 && page)
        return html_finish(page);

    html_abandon(page);
    return rc;
}

static int run(const struct arguments *arguments)
{
    struct experiment *experiment = calloc(1, sizeof *experiment);
    if (!experiment)
        return fail_no_memory();

    int rc = read_flags(arguments, experiment);
    if (rc == 0)
        rc = run_experiment(arguments, experiment);
    if (rc == 0 && experiment->stopped_early)
        rc = EXIT_FAILURE;

    free(experiment);
    return rc;
}

static void print_policies(void)
{
    const struct sim_policy *policy = NULL;

    printf("\nPolicies:\n");
    for (size_t i = 0; (policy = sim_policy_at(i)); i++) {
        char name[64];

        snprintf(name, sizeof name, policy->parameter ? "%s[:%s]" : "%s", policy->name,
                 policy->parameter);
        printf("  %-23s %s\n", name, policy->summary);
    }
}

static const struct flag flags[] = {
    {"policy", "NAME,...", "those listed below, or all (default: " SIM_PLAN_DEFAULT_POLICIES ")"},
    {"size", "SIZE,...",
     "numbers, sizes such as 64M, or percentages of the trace's footprint "
     "(default: " SIM_PLAN_DEFAULT_SIZES ")"},
    {"unit", "UNIT", "objects or bytes (default: bytes if a size has a unit, else objects)"},
    {"expiry", "WAY,...",
     "how expired objects are found, and the work that takes: proactive (the default), lazy, "
     "periodic[:SECONDS] or psyche"},
    {"servers", "N",
     "simulate a cluster of up to 100 edge servers, which share each size; its policy "
     "is " SIM_PLAN_DEFAULT_CLUSTER_POLICY " (the default) or admit-all"},
    {"redundancy", "KIND,...",
     "how a cluster stores objects (default: " SIM_PLAN_DEFAULT_REDUNDANCIES ")"},
    {"lose", "K", "lose so many servers halfway through the trace, and report the step in misses"},
    {"first-lost", "I", "the first server to lose, counted from 1 (default: 1)"},
    {"threads", "N", "at most so many (default: one for each processor)"},
    {"report", "FILE.html", "also write a page with plots"},
    {0},
};

const struct command sim_command = {
    .name = "sim",
    .summary = "compare cache policies on a trace",
    .description = "Simulates each policy at each size. TRACE is a file, or - for standard input.\n"
                   "Several files are merged by time.\n"
                   "A get that misses fills the key, and TTLs run on the trace's clock.",
    .example = "weir sim web.csv.zst --policy lru,s3fifo,belady --size 1%,10%",
    .operand = "TRACE",
    .takes_many_operands = true,
    .flags = flags,
    .takes_trace_flags = true,
    .prints_csv = true,
    .print_more_help = print_policies,
    .run = run,
};
