#include "tools/size/analysis.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/report/terminal.h"
#include "tools/size/one_pass.h"
#include "tools/size/working_set.h"

enum {
    KEY_COUNTS_KEYS = 1 << 15,
    REMEMBERED_TTLS = 1 << 18,
    SAMPLED_REQUESTS = 1 << 20,
    FEW_KEYS = 500,

    /* The default sizes reach from this part of the working set to just past all of it. */
    SMALLEST_SIZE_PART = 1000,
};

/* Times count from a multiple of this, so that sketches of different machines agree on it. */
#define TIME_BASE_SECONDS (UINT64_C(1) << 31)

struct analysis {
    struct size_query *query;
    struct size_result *result;
    struct trace *trace;

    struct key_counts *key_counts;
    struct one_pass with_ttls;
    struct one_pass without_ttls;
    struct working_set working_set;
    struct sampled_trace sampled_trace; /* unused if its limit is 0 */
};

const char *size_method_name(size_t method)
{
    static const char *const names[] = {[METHOD_EXACT] = "exact",
                                        [METHOD_SHARDS] = "shards",
                                        [METHOD_COUNTERSTACKS] = "counterstacks",
                                        [METHOD_MINISIM] = "minisim"};

    return method < COUNT_OF(names) ? names[method] : NULL;
}

static struct sampled_trace sampled_trace_for(const struct size_query *query)
{
    if (query->method != METHOD_MINISIM)
        return sampled_trace_start(1, query->goal.hit_ratio > 0 ? SAMPLED_REQUESTS : 0);
    if (query->sample_rate > 0)
        return sampled_trace_start(query->sample_rate, query->samples ? query->samples : SIZE_MAX);
    return sampled_trace_start(1, query->samples ? query->samples : SAMPLED_REQUESTS);
}

static int start(struct analysis *analysis)
{
    struct size_query *query = analysis->query;
    struct size_result *result = analysis->result;
    struct trace_traits traits = trace_traits(analysis->trace);
    bool is_exact = query->method == METHOD_EXACT;
    int rc = 0;

    if (query->goal.write_budget && !traits.has_times)
        return fail(-EINVAL, "%s has no times, so its writes have no rate (add --request-rate)",
                    result->name);
    if (query->goal.overhead_follows_trace && traits.is_http)
        query->goal.assumptions.overhead_bytes = HTTP_OVERHEAD_BYTES;
    if (query->unit_follows_trace)
        query->plan.unit = traits.has_sizes ? SIM_BYTES : SIM_OBJECTS;
    if (!is_exact && query->estimates_working_set)
        trace_bound_memory(analysis->trace, REMEMBERED_TTLS);

    result->unit = query->plan.unit == SIM_BYTES ? SIZE_BYTES : SIZE_OBJECTS;
    result->has_times = traits.has_times;
    result->has_sizes = traits.has_sizes;
    analysis->sampled_trace = sampled_trace_for(query);
    analysis->key_counts = key_counts_new(is_exact ? 0 : KEY_COUNTS_KEYS);
    if (!analysis->key_counts)
        return fail_no_memory();

    if (query->method != METHOD_MINISIM)
        rc = one_pass_init(&analysis->with_ttls, query, result->unit, false);
    if (rc == 0 && query->method != METHOD_MINISIM && traits.has_ttls)
        rc = one_pass_init(&analysis->without_ttls, query, result->unit, true);
    return rc < 0 ? rc
                  : working_set_init(&analysis->working_set, query,
                                     is_exact ? analysis->with_ttls.stack : NULL);
}

static int convert(struct analysis *analysis, const struct trace_event *events, size_t count,
                   struct access *accesses)
{
    _Static_assert((int)TRACE_SET == ACCESS_SET && (int)TRACE_DELETE == ACCESS_DELETE, "alike");
    uint64_t base = align_down(analysis->result->profile.first_seconds, TIME_BASE_SECONDS);

    if (events[count - 1].time_seconds - base >= ACCESS_NEVER - 1)
        return fail(-EINVAL,
                    "%s spans more than 68 years (if its times are not seconds, give "
                    "--time-unit)",
                    analysis->result->name);

    analysis->working_set.wss_series.base_seconds = base;
    for (size_t i = 0; i < count; i++) {
        uint64_t now = events[i].time_seconds - base;
        uint64_t expiry = events[i].ttl_seconds ? now + events[i].ttl_seconds : ACCESS_NEVER;

        accesses[i] = (struct access){events[i].key_id, events[i].value_bytes, (uint32_t)now,
                                      (uint32_t)MIN(expiry, ACCESS_NEVER), events[i].operation};
    }
    return 0;
}

static int run_accesses(struct analysis *analysis, const struct access *accesses, size_t count)
{
    int rc = key_counts_run(analysis->key_counts, accesses, count);

    if (rc == 0)
        rc = one_pass_run(&analysis->with_ttls, accesses, count);
    if (rc == 0)
        rc = one_pass_run(&analysis->without_ttls, accesses, count);
    return rc < 0 ? rc
                  : working_set_run(&analysis->working_set, accesses, count, analysis->key_counts,
                                    analysis->result);
}

static int run_batch(struct analysis *analysis, const struct trace_event *events, size_t count)
{
    struct access accesses[TRACE_BATCH_EVENTS];

    profile_add(&analysis->result->profile, events, count);

    int rc = convert(analysis, events, count, accesses);
    if (rc == 0 && analysis->sampled_trace.limit)
        rc = sampled_trace_add(&analysis->sampled_trace, events, count);

    for (size_t done = 0, part; rc == 0 && done < count; done += part) {
        part = MIN(count - done, working_set_until_next_point(&analysis->working_set));
        rc = run_accesses(analysis, accesses + done, part);
    }
    return rc;
}

static int read_trace(struct analysis *analysis)
{
    struct trace_event events[TRACE_BATCH_EVENTS];
    int rc;

    while ((rc = trace_read(analysis->trace, events, TRACE_BATCH_EVENTS)) > 0) {
        rc = run_batch(analysis, events, (size_t)rc);
        if (rc < 0)
            return rc;
        if (analysis->query->should_stop())
            break;
        trace_show_progress(analysis->trace);
    }

    /* Ctrl-C also ends the writer of a pipe, perhaps in the middle of a row. */
    analysis->result->stopped_early = analysis->query->should_stop();

    /* A stop that cut the trace short still gets its report. */
    analysis->sampled_trace.should_stop =
        analysis->result->stopped_early ? NULL : analysis->query->should_stop;
    return analysis->result->stopped_early && analysis->result->profile.gets ? 0 : rc;
}

static int summarize(struct analysis *analysis)
{
    struct size_result *result = analysis->result;

    if (!result->profile.gets && (analysis->query->goal.hit_ratio > 0))
        return fail(-EINVAL, "%s has no gets, so it has no hit ratio", result->name);

    profile_finish(&result->profile);
    result->footprint = key_counts_footprint(analysis->key_counts);
    result->footprint_is_estimated = key_counts_sample_rate(analysis->key_counts) < 1;
    result->sample_rate =
        analysis->with_ttls.stack      ? lru_stack_sample_rate(analysis->with_ttls.stack)
        : analysis->with_ttls.counters ? 1
                                       : sampled_trace_rate(&analysis->sampled_trace);

    int rc = key_counts_popularity(analysis->key_counts, result->profile.gets, &result->popularity);
    if (rc == 0)
        rc = one_pass_finish(&analysis->with_ttls);
    if (rc == 0)
        rc = one_pass_finish(&analysis->without_ttls);
    return rc < 0 ? rc : working_set_finish(&analysis->working_set, analysis->key_counts, result);
}

/* Round numbers, about two or three for each doubling. */
static uint64_t next_size(enum size_unit unit, uint64_t size)
{
    static const uint64_t tenths[] = {15, 20, 30, 50, 70, 100};
    uint64_t decade = 1;
    size_t step = 0;

    if (unit == SIZE_BYTES)
        return size + MAX(power_of_two_below(size) / 2, 1);

    while (decade <= size / 10)
        decade *= 10;
    while (decade * tenths[step] / 10 <= size)
        step++;
    return decade * tenths[step] / 10;
}

static void choose_sizes(struct sim_plan *plan, struct size_result *result)
{
    double footprint = fmin(amount_in(result->footprint, result->unit), 0x1p56);
    double peak = fmin(amount_in(result->peak, result->unit), footprint);
    double object = result->unit == SIZE_BYTES ? (double)profile_size_at(&result->profile, 0.5) : 1;

    /* A sample tells nothing about a cache that would hold only a few of its keys. */
    double smallest =
        fmin(peak, fmax(peak / SMALLEST_SIZE_PART,
                        object * (result->sample_rate < 1 ? 8 / result->sample_rate : 1)));

    sim_plan_resolve(plan, (uint64_t)round(footprint));
    for (size_t i = 0; i < plan->size_count; i++)
        result->points[result->point_count++].size = plan->sizes[i].capacity;

    for (uint64_t size = 1; !plan->size_count; size = next_size(result->unit, size)) {
        if ((double)size >= smallest)
            result->points[result->point_count++].size = size;
        if ((double)size >= footprint)
            break;
    }
}

/* Dividing by all gets, rather than by the sampled ones, is the adjustment of SHARDS. */
static double ratio_of(double missed, double all)
{
    return all > 0 ? MAX(MIN(1, missed / all), 0) : NAN;
}

static int simulate(const struct analysis *analysis, uint64_t size, bool ignores_ttls,
                    struct sim_counts *counts)
{
    const struct sim_plan *plan = &analysis->query->plan;
    struct sim_request requests[TRACE_BATCH_EVENTS];
    double rate = sampled_trace_rate(&analysis->sampled_trace);
    struct sim_setup setup =
        sim_plan_setup(plan, &plan->variants[0], (uint64_t)fmax(round((double)size * rate), 1));
    struct sim *sim = NULL;

    setup.sample_rate = rate;
    int rc = sim_new(&setup, &sim);
    for (size_t done = 0, count; rc == 0 && done < analysis->sampled_trace.count; done += count) {
        rc = sampled_trace_read(&analysis->sampled_trace, done, requests, &count);
        if (rc < 0)
            break;
        for (size_t i = 0; ignores_ttls && i < count; i++)
            requests[i].ttl_seconds = 0;
        rc = sim_run(sim, requests, count);
    }
    if (rc == 0)
        *counts = *sim_counts(sim);
    sim_free(sim);
    return rc;
}

static int simulate_point(const struct analysis *analysis, struct size_point *point)
{
    const struct profile *profile = &analysis->result->profile;
    double rate = sampled_trace_rate(&analysis->sampled_trace);
    struct sim_counts counts = {0};

    terminal_status("simulating size %zu of %zu", (size_t)(point - analysis->result->points) + 1,
                    analysis->result->point_count);
    int rc = simulate(analysis, point->size, false, &counts);
    if (rc < 0)
        return rc;

    point->miss_ratio = ratio_of((double)counts.misses / rate, (double)profile->gets);
    point->byte_miss_ratio = ratio_of((double)counts.missed_bytes / rate, profile->get_bytes);
    if (analysis->query->plan.variants[0].policy->model)
        point->flash_bytes_written = (double)counts.flash_bytes_written / rate;
    if (!profile_has_ttls(profile))
        return 0;

    rc = simulate(analysis, point->size, true, &counts);
    point->miss_ratio_without_ttls = ratio_of((double)counts.misses / rate, (double)profile->gets);
    return rc;
}

static int measure_point(const struct analysis *analysis, struct size_point *point)
{
    const struct profile *profile = &analysis->result->profile;

    *point = (struct size_point){point->size, NAN, NAN, NAN, NAN};
    if (analysis->query->method == METHOD_MINISIM)
        return simulate_point(analysis, point);

    struct amount misses = one_pass_misses(&analysis->with_ttls, point->size);
    point->miss_ratio = ratio_of(misses.objects, (double)profile->gets);
    if (!isnan(misses.bytes))
        point->byte_miss_ratio = ratio_of(misses.bytes, profile->get_bytes);
    if (analysis->without_ttls.curve && profile_has_ttls(profile))
        point->miss_ratio_without_ttls = ratio_of(
            one_pass_misses(&analysis->without_ttls, point->size).objects, (double)profile->gets);
    return 0;
}

static void print_notes(const struct analysis *analysis)
{
    const struct size_result *result = analysis->result;
    bool has_goal = analysis->query->goal.hit_ratio > 0;
    double rate = fmin(result->sample_rate, sampled_trace_rate(&analysis->sampled_trace));

    trace_print_notes(analysis->trace);
    if (!result->profile.gets)
        terminal_note("the trace has no gets, so it has no miss ratio");
    if (!result->has_sizes && (result->unit == SIZE_BYTES || has_goal))
        terminal_note("the trace has no sizes, so each object counts as %d bytes",
                      TRACE_DEFAULT_VALUE_BYTES);
    if (rate < 1 && rate * result->peak.objects < FEW_KEYS)
        terminal_note("the sample had only about %.0f keys at a time, so its figures are rough "
                      "(raise --samples or --sample-rate%s)",
                      rate * result->peak.objects,
                      rate < result->sample_rate ? ", with --method minisim" : "");
}

/* Only a rate that was given can be so low: a limit thins a sample just when it is full. */
static int check_sample(const struct analysis *analysis)
{
    if (analysis->query->sample_rate == 0 || !analysis->result->profile.gets)
        return 0;

    bool is_empty = analysis->with_ttls.curve
                        ? one_pass_misses(&analysis->with_ttls, 0).objects == 0
                        : !analysis->sampled_trace.count;
    return is_empty ? fail(-EINVAL, "%s: no get was sampled (raise --sample-rate)",
                           analysis->result->name)
                    : 0;
}

static int finish_analysis(struct analysis *analysis)
{
    struct size_result *result = analysis->result;

    int rc = summarize(analysis);
    if (rc == 0)
        rc = check_sample(analysis);
    if (rc < 0)
        return rc;

    print_notes(analysis);
    if (result->profile.gets)
        choose_sizes(&analysis->query->plan, result);
    for (size_t i = 0; rc == 0 && i < result->point_count; i++)
        rc = measure_point(analysis, &result->points[i]);
    if (rc < 0 || analysis->query->goal.hit_ratio == 0)
        return rc;

    struct workload workload = {&analysis->sampled_trace, &result->profile, result->peak,
                                result->footprint, analysis->query->goal.assumptions};
    return recommend(&analysis->query->goal, &workload, &result->recommendation);
}

int size_analyze_trace(struct size_query *query, struct trace *trace, struct size_result *result)
{
    struct analysis analysis = {.query = query, .result = result, .trace = trace};

    result->name = trace_name(trace);
    int rc = start(&analysis);
    if (rc == 0)
        rc = read_trace(&analysis);
    if (rc == 0)
        rc = finish_analysis(&analysis);

    terminal_clear_status();
    sampled_trace_destroy(&analysis.sampled_trace);
    working_set_destroy(&analysis.working_set);
    one_pass_destroy(&analysis.without_ttls);
    one_pass_destroy(&analysis.with_ttls);
    key_counts_free(analysis.key_counts);
    return rc;
}
