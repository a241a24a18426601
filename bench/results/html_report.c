#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "bench/results/comparison.h"
#include "bench/results/reports.h"
#include "bench/results/row_metrics.h"

enum { MAX_PLOTTED_JOBS = 12, SMOOTHING_SAMPLES = 8, MAX_SERIES = 16 };

#define BYTES_PER_MIB 1048576.0

_Static_assert((int)MAX_DRIVERS <= MAX_SERIES, "each engine needs a series");

/* The points of one plot, with a series for each engine or for each part of a whole. */
struct plot_data {
    struct plot_series series[MAX_SERIES];
    double x[MAX_SERIES][TIMELINE_CAPACITY];
    double y[MAX_SERIES][TIMELINE_CAPACITY];
    const char *categories[MAX_PLOTTED_JOBS];
    struct plot plot;
};

/* Every point starts as a gap. With no categories, the caller sets each series' x and count. */
static void begin_plot(struct plot_data *data, const struct results *results, size_t category_count)
{
    for (size_t engine = 0; engine < results->run_count; engine++) {
        data->series[engine] = (struct plot_series){results->runs[engine].driver->name, NULL,
                                                    data->y[engine], category_count};
        for (size_t i = 0; i < TIMELINE_CAPACITY; i++)
            data->y[engine][i] = NAN;
    }
    data->plot = (struct plot){.series = data->series,
                               .series_count = results->run_count,
                               .categories = category_count ? data->categories : NULL,
                               .category_count = category_count};
}

static size_t plotted_jobs(const struct results *results)
{
    size_t count = comparison_job_count(results);

    return count < MAX_PLOTTED_JOBS ? count : MAX_PLOTTED_JOBS;
}

/* NULL if an interrupt came first. */
static const struct row *row_at(const struct results *results, size_t engine, size_t job)
{
    size_t position = engine * comparison_job_count(results) + job;

    return position < results->row_count ? &results->rows[position] : NULL;
}

/* Each quantity is a function of a span of the run, and is NAN where it has no meaning. */
static double amplification(const struct totals *span)
{
    return span->of[TOTAL_SET_BYTES] ? totals_ratio(span, TOTAL_KERNEL_BYTES, TOTAL_SET_BYTES)
                                     : NAN;
}

static double kept_percent(const struct totals *span)
{
    return span->of[TOTAL_SET_BYTES] ? totals_kept_ratio(span) * 100 : NAN;
}

static double kept_amplification(const struct totals *span)
{
    return totals_kept_ratio(span) > 0 ? totals_kept_amplification(span, TOTAL_KERNEL_BYTES) : NAN;
}

static double model_amplification(const struct totals *span)
{
    if (!span->of[TOTAL_MODEL_HOST_BYTES])
        return NAN;
    return totals_ratio(span, TOTAL_MODEL_NAND_BYTES, TOTAL_MODEL_HOST_BYTES);
}

static double hit_percent(const struct totals *span)
{
    return span->of[TOTAL_GETS] ? totals_ratio(span, TOTAL_HITS, TOTAL_GETS) * 100 : NAN;
}

static double operations_per_second(const struct totals *span)
{
    return span->of[TOTAL_NS] ? totals_ratio(span, TOTAL_OPERATIONS, TOTAL_NS) * 1e9 : NAN;
}

static double bar_hits(const struct row *row)
{
    return thread_stats_count(&row->stats, DIRECTION_READ) ? row_hit_ratio(row) * 100 : NAN;
}

static double bar_iops(const struct row *row)
{
    return thread_stats_rate(&row->stats, row_operations(row));
}

struct quantity {
    const char *title;
    const char *unit;
    double (*of_span)(const struct totals *span);

    /* NULL for a quantity of the writes. Its bars are those of a row's phase, and its lines show
     * the whole run so far against the bytes set. */
    double (*of_row)(const struct row *row);
};

static const struct quantity quantities[] = {
    {"Write amplification", "bytes written over bytes set", amplification, NULL},
    {"Share kept", "% of the bytes set", kept_percent, NULL},
    {"Amplification of what was kept", "bytes written over bytes kept", kept_amplification, NULL},
    {"Hit ratio", "% of reads", hit_percent, bar_hits},
    {"Throughput", "operations a second", operations_per_second, bar_iops},
};

static const struct quantity inside_drive = {"Amplification inside the drive, so far",
                                             "flash bytes over host bytes", model_amplification,
                                             NULL};

enum { QUANTITIES = COUNT_OF(quantities) };

static double bar_height(const struct quantity *quantity, const struct row *row)
{
    if (quantity->of_row)
        return quantity->of_row(row);
    return row->stats.set_bytes ? quantity->of_span(&row->phase->total) : NAN;
}

static void plot_bars(const struct results *results, struct html_page *page, struct plot_data *data,
                      const struct quantity *quantity)
{
    begin_plot(data, results, plotted_jobs(results));
    for (size_t job = 0; job < plotted_jobs(results); job++) {
        data->categories[job] = results->rows[job].job->name;
        for (size_t engine = 0; engine < results->run_count; engine++) {
            const struct row *row = row_at(results, engine, job);
            data->y[engine][job] = row ? bar_height(quantity, row) : NAN;
        }
    }
    data->plot.title = quantity->title;
    data->plot.y.label = quantity->unit;
    html_bar_plot(page, &data->plot);
}

static void plot_timeline(const struct results *results, struct html_page *page,
                          struct plot_data *data, const struct quantity *quantity)
{
    bool is_over_time = quantity->of_row;

    begin_plot(data, results, 0);
    for (size_t engine = 0; engine < results->run_count; engine++) {
        const struct timeline *timeline = &results->runs[engine].timeline;

        if (quantity == &inside_drive && !results->runs[engine].models_drives)
            data->series[engine].name = NULL;
        data->series[engine].x = data->x[engine];
        data->series[engine].count = timeline->count;
        for (size_t i = 0; i < timeline->count; i++) {
            const struct totals *end = &timeline->samples[i];
            struct totals span =
                totals_between(end - (is_over_time ? MIN(i, SMOOTHING_SAMPLES) : i), end);

            data->x[engine][i] = is_over_time ? (double)end->of[TOTAL_NS] / (double)NS_PER_SECOND
                                              : (double)end->of[TOTAL_SET_BYTES] / BYTES_PER_MIB;
            data->y[engine][i] = quantity->of_span(&span);
        }
    }
    data->plot.title = quantity->title;
    data->plot.x.label = is_over_time ? "seconds" : "MiB set";
    data->plot.y.label = quantity->unit;
    html_line_plot(page, &data->plot);
}

/* Begins a bar plot of one engine's jobs, with no series yet. */
static void begin_parts(struct plot_data *data, const struct results *results, const char *title,
                        const char *unit)
{
    begin_plot(data, results, plotted_jobs(results));
    for (size_t job = 0; job < plotted_jobs(results); job++)
        data->categories[job] = results->rows[job].job->name;
    data->plot.series_count = 0;
    data->plot.title = title;
    data->plot.y.label = unit;
}

/* Returns the new series' values, one for each job, which start as gaps. */
static double *add_part(struct plot_data *data, const char *name)
{
    size_t part = data->plot.series_count++;

    data->series[part] = (struct plot_series){name, NULL, data->y[part], data->plot.category_count};
    for (size_t job = 0; job < data->plot.category_count; job++)
        data->y[part][job] = NAN;
    return data->y[part];
}

static void plot_set_outcomes(const struct results *results, struct html_page *page,
                              struct plot_data *data, size_t engine)
{
    begin_parts(data, results, "Where the bytes set went", "MiB");
    for (size_t outcome = 0; outcome < SET_OUTCOMES; outcome++) {
        double *values = add_part(data, set_outcome_names[outcome].label);
        uint64_t bytes[SET_OUTCOMES];

        for (size_t job = 0; job < plotted_jobs(results) && row_at(results, engine, job); job++) {
            if (row_set_outcomes(row_at(results, engine, job), bytes))
                values[job] = (double)bytes[outcome] / BYTES_PER_MIB;
        }
    }
    html_bar_plot(page, &data->plot);
}

/* Kinds of which nothing was written are left out. */
static void plot_breakdown(const struct results *results, struct html_page *page,
                           struct plot_data *data, size_t engine)
{
    begin_parts(data, results, "What was written", "MiB");
    data->plot.y.logarithmic = true;
    for (const struct breakdown_part *part = breakdown_parts; part->key; part++) {
        double *values = NULL;
        uint64_t bytes = 0;

        for (size_t job = 0; job < plotted_jobs(results) && row_at(results, engine, job); job++) {
            if (!part->label || !row_breakdown(row_at(results, engine, job), part, &bytes) ||
                !bytes)
                continue;
            if (!values)
                values = add_part(data, part->label);
            values[job] = (double)bytes / BYTES_PER_MIB;
        }
    }
    if (data->plot.series_count)
        html_bar_plot(page, &data->plot);
}

static void add_model(const struct results *results, struct html_page *page, struct plot_data *data,
                      size_t engine)
{
    const struct plan *plan = results->plan;

    html_heading(page, "Inside the SSD (a model)");
    html_paragraph(page, cell_printf("The modelled drive has %s, %g%% spare flash and %u placement "
                                     "stream(s). In place: the jobs' own writes on the same drive, "
                                     "with no cache. Real drives differ.",
                                     cell_bytes((double)disk_bytes(plan->cache)).text,
                                     plan->over_provisioning * 100, plan->ssd_streams)
                             .text);

    begin_parts(data, results, "Amplification inside the drive", inside_drive.unit);
    double *cached = add_part(data, results->runs[engine].driver->name);
    double *in_place = add_part(data, "in place");
    for (size_t job = 0; job < plotted_jobs(results) && row_at(results, engine, job); job++) {
        cached[job] = model_amplification(row_steady_part(row_at(results, engine, job)));
        in_place[job] = row_in_place_amplification(row_at(results, engine, job));
    }
    html_bar_plot(page, &data->plot);
    plot_timeline(results, page, data, &inside_drive);
}

static void add_breakdowns(const struct results *results, struct html_page *page,
                           struct plot_data *data)
{
    uint64_t bytes[SET_OUTCOMES];

    for (size_t engine = 0; engine < results->run_count && row_at(results, engine, 0); engine++) {
        if (row_set_outcomes(row_at(results, engine, 0), bytes)) {
            html_heading(page,
                         cell_printf("Breakdown for %s", results->runs[engine].driver->name).text);
            plot_set_outcomes(results, page, data, engine);
            plot_breakdown(results, page, data, engine);
        }
        if (results->runs[engine].models_drives)
            add_model(results, page, data, engine);
    }
}

static void plot_latency(const struct results *results, struct html_page *page,
                         struct plot_data *data, size_t job, enum direction direction)
{
    static const struct {
        const char *name;
        double percent;
    } points[] = {{"p10", 10}, {"p50", 50},     {"p90", 90},
                  {"p99", 99}, {"p99.9", 99.9}, {"p99.99", 99.99}};
    const size_t count = COUNT_OF(points);
    char title[128];

    begin_plot(data, results, count);
    for (size_t i = 0; i < count; i++) {
        data->categories[i] = points[i].name;
        for (size_t engine = 0; engine < results->run_count && row_at(results, engine, job);
             engine++)
            data->y[engine][i] =
                (double)histogram_percentile(
                    &row_at(results, engine, job)->stats.directions[direction].latency_ns,
                    points[i].percent) /
                1000;
    }
    (void)snprintf(title, sizeof title, "%.80s: %s", results->rows[job].job->name,
                   direction_name(direction));
    data->plot.title = title;
    data->plot.y = (struct plot_axis){"microseconds", true};
    html_line_plot(page, &data->plot);
}

static void add_plots(const struct results *results, struct html_page *page, struct plot_data *data)
{
    for (size_t i = 0; i < QUANTITIES; i++)
        plot_bars(results, page, data, &quantities[i]);

    html_heading(page, "During the run");
    html_paragraph(page, "The engines ran one after another. Writes are plotted against the bytes "
                         "set, so that a fast and a slow engine line up. Engines write in bursts, "
                         "so each such point covers the whole run so far.");
    for (size_t i = 0; i < QUANTITIES; i++)
        plot_timeline(results, page, data, &quantities[i]);
    add_breakdowns(results, page, data);

    html_heading(page, "Latency percentiles");
    for (size_t job = 0; job < plotted_jobs(results); job++) {
        for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
            if (thread_stats_count(&results->rows[job].stats, direction))
                plot_latency(results, page, data, job, direction);
        }
    }
}

/* The text report has the breakdown, the wear, the model and the settings, all labelled. */
static int add_details(const struct results *results, struct html_page *page)
{
    char *text = NULL;
    size_t size = 0;

    FILE *stream = open_memstream(&text, &size);
    if (!stream)
        return fail_no_memory();

    report_text(results, stream);
    bool failed = ferror(stream);
    int rc = fclose(stream) != 0 || failed ? fail_no_memory() : 0;
    if (rc == 0) {
        html_heading(page, "Settings and details");
        html_preformatted(page, text);
    }
    free(text);
    return rc;
}

static void add_caveats(const struct results *results, struct html_page *page)
{
    char text[512];

    html_paragraph(page, comparison_explain(results).text);
    html_paragraph(page,
                   "Written: bytes written to storage, as the kernel counts them. Steady: once "
                   "the engine has filled. Latencies are those of reads, where a job has any.");
    for (const struct engine_run *run = results->runs; run < results->runs + results->run_count;
         run++) {
        const char *caveat = run->driver->caveat;

        (void)snprintf(text, sizeof text, "%s: %s%s%s", run->driver->name, run->facts.version,
                       *run->facts.version ? ". " : "", caveat ? caveat : "");
        html_paragraph(page, text);
    }
    if (results->was_interrupted)
        html_paragraph(page, "The run was interrupted: these are the results so far.");
    if (comparison_job_count(results) > MAX_PLOTTED_JOBS)
        html_paragraph(page, "Only the first jobs are plotted; group_reporting joins clones.");
}

int report_html(const struct results *results, struct html_page *page)
{
    struct table comparison = comparison_table(results);
    struct plot_data *data = malloc(sizeof *data);

    if (!data)
        return fail_no_memory();

    html_heading(page, "Side by side");
    html_table(page, &comparison);
    add_caveats(results, page);
    if (results->row_count)
        add_plots(results, page, data);
    free(data);
    return add_details(results, page);
}
