#include "tools/size/analysis.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/report/terminal.h"
#include "tools/size/one_pass.h"
#include "tools/size/working_set.h"

enum {
    CENSUS_KEYS = 1 << 15,
    REMEMBERED_TTLS = 1 << 18,
    EXCERPT_REQUESTS = 1 << 20,
    FEW_KEYS = 500,

    /* The default sizes reach from this part of the working set to just past all of it. */
    SMALLEST_SIZE_PART = 1000,
};

/* Times count from a multiple of this, so that sketches of different machines agree on it. */
#define TIME_BASE_SECONDS (UINT64_C(1) << 31)

struct study {
    struct size_question *question;
    struct size_answer *answer;
    struct trace *trace;

    struct census *census;
    struct one_pass with_ttls;
    struct one_pass without_ttls;
    struct working_set working_set;
    struct excerpt excerpt; /* unused if its limit is 0 */
};

const char *size_method_name(size_t method)
{
    static const char *const names[] = {[METHOD_EXACT] = "exact",
                                        [METHOD_SHARDS] = "shards",
                                        [METHOD_COUNTERSTACKS] = "counterstacks",
                                        [METHOD_MINISIM] = "minisim"};

    return method < COUNT_OF(names) ? names[method] : NULL;
}

static struct excerpt excerpt_for(const struct size_question *question)
{
    if (question->method != METHOD_MINISIM)
        return excerpt_start(1, question->goal.hit_ratio > 0 ? EXCERPT_REQUESTS : 0);
    if (question->sample_rate > 0)
        return excerpt_start(question->sample_rate,
                             question->samples ? question->samples : SIZE_MAX);
    return excerpt_start(1, question->samples ? question->samples : EXCERPT_REQUESTS);
}

static int start(struct study *study)
{
    struct size_question *question = study->question;
    struct size_answer *answer = study->answer;
    struct trace_traits traits = trace_traits(study->trace);
    bool is_exact = question->method == METHOD_EXACT;
    int rc = 0;

    if (question->goal.write_budget && !traits.has_times)
        return fail(-EINVAL, "%s has no times, so its writes have no rate (add --request-rate)",
                    answer->name);
    if (question->unit_follows_trace)
        question->plan.unit = traits.has_sizes ? SIM_BYTES : SIM_OBJECTS;
    if (!is_exact && question->estimates_working_set)
        trace_bound_memory(study->trace, REMEMBERED_TTLS);

    answer->unit = question->plan.unit == SIM_BYTES ? SIZE_BYTES : SIZE_OBJECTS;
    answer->has_times = traits.has_times;
    answer->has_sizes = traits.has_sizes;
    study->excerpt = excerpt_for(question);
    study->census = census_new(is_exact ? 0 : CENSUS_KEYS);
    if (!study->census)
        return fail_no_memory();

    if (question->method != METHOD_MINISIM)
        rc = one_pass_init(&study->with_ttls, question, answer->unit, false);
    if (rc == 0 && question->method != METHOD_MINISIM && traits.has_ttls)
        rc = one_pass_init(&study->without_ttls, question, answer->unit, true);
    return rc < 0 ? rc
                  : working_set_init(&study->working_set, question,
                                     is_exact ? study->with_ttls.stack : NULL);
}

static int convert(struct study *study, const struct trace_event *events, size_t count,
                   struct access *accesses)
{
    _Static_assert((int)TRACE_SET == ACCESS_SET && (int)TRACE_DELETE == ACCESS_DELETE, "alike");
    uint64_t base = align_down(study->answer->profile.first_seconds, TIME_BASE_SECONDS);

    if (events[count - 1].time_seconds - base >= ACCESS_NEVER - 1)
        return fail(-EINVAL,
                    "%s spans more than 68 years (if its times are not seconds, give "
                    "--time-unit)",
                    study->answer->name);

    study->working_set.chronicle.base_seconds = base;
    for (size_t i = 0; i < count; i++) {
        uint64_t now = events[i].time_seconds - base;
        uint64_t expiry = events[i].ttl_seconds ? now + events[i].ttl_seconds : ACCESS_NEVER;

        accesses[i] = (struct access){events[i].key_id, events[i].value_bytes, (uint32_t)now,
                                      (uint32_t)MIN(expiry, ACCESS_NEVER), events[i].operation};
    }
    return 0;
}

static int run_accesses(struct study *study, const struct access *accesses, size_t count)
{
    int rc = census_run(study->census, accesses, count);

    if (rc == 0)
        rc = one_pass_run(&study->with_ttls, accesses, count);
    if (rc == 0)
        rc = one_pass_run(&study->without_ttls, accesses, count);
    return rc < 0 ? rc
                  : working_set_run(&study->working_set, accesses, count, study->census,
                                    study->answer);
}

static int run_batch(struct study *study, const struct trace_event *events, size_t count)
{
    struct access accesses[TRACE_BATCH_EVENTS];

    profile_add(&study->answer->profile, events, count);

    int rc = convert(study, events, count, accesses);
    if (rc == 0 && study->excerpt.limit)
        rc = excerpt_add(&study->excerpt, events, count);

    for (size_t done = 0, part; rc == 0 && done < count; done += part) {
        part = MIN(count - done, working_set_room(&study->working_set));
        rc = run_accesses(study, accesses + done, part);
    }
    return rc;
}

static int read_trace(struct study *study)
{
    struct trace_event events[TRACE_BATCH_EVENTS];
    int rc;

    while ((rc = trace_read(study->trace, events, TRACE_BATCH_EVENTS)) > 0) {
        rc = run_batch(study, events, (size_t)rc);
        if (rc < 0)
            return rc;
        if (study->question->should_stop())
            break;
        trace_show_progress(study->trace);
    }

    /* Ctrl-C also ends the writer of a pipe, perhaps in the middle of a row. */
    study->answer->stopped_early = study->question->should_stop();

    /* A stop that cut the trace short still gets its report. */
    study->excerpt.should_stop = study->answer->stopped_early ? NULL : study->question->should_stop;
    return study->answer->stopped_early && study->answer->profile.gets ? 0 : rc;
}

static int summarize(struct study *study)
{
    struct size_answer *answer = study->answer;

    if (!answer->profile.gets && (study->question->goal.hit_ratio > 0))
        return fail(-EINVAL, "%s has no gets, so it has no hit ratio", answer->name);

    profile_finish(&answer->profile);
    answer->footprint = census_footprint(study->census);
    answer->footprint_is_estimated = census_sample_rate(study->census) < 1;
    answer->sample_rate = study->with_ttls.stack      ? stack_sample_rate(study->with_ttls.stack)
                          : study->with_ttls.counters ? 1
                                                      : excerpt_rate(&study->excerpt);

    int rc = census_popularity(study->census, answer->profile.gets, &answer->popularity);
    if (rc == 0)
        rc = one_pass_finish(&study->with_ttls);
    if (rc == 0)
        rc = one_pass_finish(&study->without_ttls);
    return rc < 0 ? rc : working_set_finish(&study->working_set, study->census, answer);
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

static void choose_sizes(struct sim_plan *plan, struct size_answer *answer)
{
    double footprint = fmin(amount_in(answer->footprint, answer->unit), 0x1p56);
    double peak = fmin(amount_in(answer->peak, answer->unit), footprint);
    double object = answer->unit == SIZE_BYTES ? (double)profile_size_at(&answer->profile, 0.5) : 1;

    /* A sample tells nothing about a cache that would hold only a few of its keys. */
    double smallest =
        fmin(peak, fmax(peak / SMALLEST_SIZE_PART,
                        object * (answer->sample_rate < 1 ? 8 / answer->sample_rate : 1)));

    sim_plan_resolve(plan, (uint64_t)round(footprint));
    for (size_t i = 0; i < plan->size_count; i++)
        answer->points[answer->point_count++].size = plan->sizes[i].capacity;

    for (uint64_t size = 1; !plan->size_count; size = next_size(answer->unit, size)) {
        if ((double)size >= smallest)
            answer->points[answer->point_count++].size = size;
        if ((double)size >= footprint)
            break;
    }
}

/* Dividing by all gets, rather than by the sampled ones, is the adjustment of SHARDS. */
static double ratio_of(double missed, double all)
{
    return all > 0 ? MAX(MIN(1, missed / all), 0) : NAN;
}

static int simulate(const struct study *study, uint64_t size, bool ignores_ttls,
                    struct sim_counts *counts)
{
    const struct sim_plan *plan = &study->question->plan;
    struct sim_request requests[TRACE_BATCH_EVENTS];
    double rate = excerpt_rate(&study->excerpt);
    struct sim_setup setup =
        sim_plan_setup(plan, &plan->variants[0], (uint64_t)fmax(round((double)size * rate), 1));
    struct sim *sim = NULL;

    setup.sample_rate = rate;
    int rc = sim_new(&setup, &sim);
    for (size_t done = 0, count; rc == 0 && done < study->excerpt.count; done += count) {
        rc = excerpt_read(&study->excerpt, done, requests, &count);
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

static int simulate_point(const struct study *study, struct size_point *point)
{
    const struct profile *profile = &study->answer->profile;
    double rate = excerpt_rate(&study->excerpt);
    struct sim_counts counts = {0};

    terminal_status("simulating size %zu of %zu", (size_t)(point - study->answer->points) + 1,
                    study->answer->point_count);
    int rc = simulate(study, point->size, false, &counts);
    if (rc < 0)
        return rc;

    point->miss_ratio = ratio_of((double)counts.misses / rate, (double)profile->gets);
    point->byte_miss_ratio = ratio_of((double)counts.missed_bytes / rate, profile->get_bytes);
    if (study->question->plan.variants[0].policy->model)
        point->flash_bytes_written = (double)counts.flash_bytes_written / rate;
    if (!profile_has_ttls(profile))
        return 0;

    rc = simulate(study, point->size, true, &counts);
    point->miss_ratio_without_ttls = ratio_of((double)counts.misses / rate, (double)profile->gets);
    return rc;
}

static int measure_point(const struct study *study, struct size_point *point)
{
    const struct profile *profile = &study->answer->profile;

    *point = (struct size_point){point->size, NAN, NAN, NAN, NAN};
    if (study->question->method == METHOD_MINISIM)
        return simulate_point(study, point);

    struct amount misses = one_pass_misses(&study->with_ttls, point->size);
    point->miss_ratio = ratio_of(misses.objects, (double)profile->gets);
    if (!isnan(misses.bytes))
        point->byte_miss_ratio = ratio_of(misses.bytes, profile->get_bytes);
    if (study->without_ttls.curve && profile_has_ttls(profile))
        point->miss_ratio_without_ttls = ratio_of(
            one_pass_misses(&study->without_ttls, point->size).objects, (double)profile->gets);
    return 0;
}

static void print_notes(const struct study *study)
{
    const struct size_answer *answer = study->answer;
    bool has_goal = study->question->goal.hit_ratio > 0;
    double rate = fmin(answer->sample_rate, excerpt_rate(&study->excerpt));

    trace_print_notes(study->trace);
    if (!answer->profile.gets)
        terminal_note("the trace has no gets, so it has no miss ratio");
    if (!answer->has_sizes && (answer->unit == SIZE_BYTES || has_goal))
        terminal_note("the trace has no sizes, so each object counts as %d bytes",
                      TRACE_DEFAULT_VALUE_BYTES);
    if (rate < 1 && rate * answer->peak.objects < FEW_KEYS)
        terminal_note("the sample had only about %.0f keys at a time, so its figures are rough "
                      "(raise --samples or --sample-rate%s)",
                      rate * answer->peak.objects,
                      rate < answer->sample_rate ? ", with --method minisim" : "");
}

/* Only a rate that was given can be so low: a limit thins a sample just when it is full. */
static int check_sample(const struct study *study)
{
    if (study->question->sample_rate == 0 || !study->answer->profile.gets)
        return 0;

    bool is_empty = study->with_ttls.curve ? one_pass_misses(&study->with_ttls, 0).objects == 0
                                           : !study->excerpt.count;
    return is_empty
               ? fail(-EINVAL, "%s: no get was sampled (raise --sample-rate)", study->answer->name)
               : 0;
}

static int conclude(struct study *study)
{
    struct size_answer *answer = study->answer;

    int rc = summarize(study);
    if (rc == 0)
        rc = check_sample(study);
    if (rc < 0)
        return rc;

    print_notes(study);
    if (answer->profile.gets)
        choose_sizes(&study->question->plan, answer);
    for (size_t i = 0; rc == 0 && i < answer->point_count; i++)
        rc = measure_point(study, &answer->points[i]);
    if (rc < 0 || study->question->goal.hit_ratio == 0)
        return rc;

    struct workload workload = {&study->excerpt, &answer->profile, answer->peak, answer->footprint};
    return advise(&study->question->goal, &workload, &answer->advice);
}

int size_study_trace(struct size_question *question, struct trace *trace,
                     struct size_answer *answer)
{
    struct study study = {.question = question, .answer = answer, .trace = trace};

    answer->name = text_name(trace_text(trace));
    int rc = start(&study);
    if (rc == 0)
        rc = read_trace(&study);
    if (rc == 0)
        rc = conclude(&study);

    terminal_clear_status();
    excerpt_destroy(&study.excerpt);
    working_set_destroy(&study.working_set);
    one_pass_destroy(&study.without_ttls);
    one_pass_destroy(&study.with_ttls);
    census_free(study.census);
    return rc;
}
