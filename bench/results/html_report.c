#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "bench/results/comparison.h"
#include "bench/results/reports.h"
#include "bench/results/row_metrics.h"

enum { MAX_PLOTTED_JOBS = 12, SMOOTHING_SAMPLES = 8 };

/* The points of one plot, with a series for each engine. */
struct plot_data {
    struct plot_series series[MAX_DRIVERS];
    double x[MAX_DRIVERS][TIMELINE_CAPACITY];
    double y[MAX_DRIVERS][TIMELINE_CAPACITY];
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

static double bar_amplification(const struct row *row)
{
    return row->stats.set_bytes ? row_amplification(row, TOTAL_KERNEL_BYTES) : NAN;
}

static double bar_hits(const struct row *row)
{
    return thread_stats_count(&row->stats, DIRECTION_READ) ? row_hit_ratio(row) * 100 : NAN;
}

static double bar_iops(const struct row *row)
{
    return thread_stats_rate(&row->stats, row_operations(row));
}

static const struct quantity {
    const char *title;
    const char *unit;
    double (*of_row)(const struct row *row);
    enum total_kind numerator;
    enum total_kind denominator;
    double scale;
    size_t window_samples; /* that a point over time covers */
} quantities[] = {
    {"Write amplification", "bytes written over bytes set", bar_amplification, TOTAL_KERNEL_BYTES,
     TOTAL_SET_BYTES, 1, TIMELINE_CAPACITY},
    {"Hit ratio", "% of reads", bar_hits, TOTAL_HITS, TOTAL_GETS, 100, SMOOTHING_SAMPLES},
    {"Throughput", "operations a second", bar_iops, TOTAL_OPERATIONS, TOTAL_NS, 1e9,
     SMOOTHING_SAMPLES},
};

enum { QUANTITIES = COUNT_OF(quantities) };

static void plot_bars(const struct results *results, struct html_page *page, struct plot_data *data,
                      const struct quantity *quantity)
{
    begin_plot(data, results, plotted_jobs(results));
    for (size_t job = 0; job < plotted_jobs(results); job++) {
        data->categories[job] = results->rows[job].job->name;
        for (size_t engine = 0; engine < results->run_count; engine++) {
            const struct row *row = row_at(results, engine, job);
            data->y[engine][job] = row ? quantity->of_row(row) : NAN;
        }
    }
    data->plot.title = quantity->title;
    data->plot.y.label = quantity->unit;
    html_bar_plot(page, &data->plot);
}

static void plot_over_time(const struct results *results, struct html_page *page,
                           struct plot_data *data, const struct quantity *quantity)
{
    begin_plot(data, results, 0);
    for (size_t engine = 0; engine < results->run_count; engine++) {
        const struct timeline *timeline = &results->runs[engine].timeline;

        data->series[engine].x = data->x[engine];
        data->series[engine].count = timeline->count;
        for (size_t i = 0; i < timeline->count; i++) {
            const struct totals *end = &timeline->samples[i];
            struct totals recent = totals_between(
                end - (i < quantity->window_samples ? i : quantity->window_samples), end);

            data->x[engine][i] = (double)end->of[TOTAL_NS] / (double)NS_PER_SECOND;
            if (recent.of[quantity->denominator])
                data->y[engine][i] =
                    totals_ratio(&recent, quantity->numerator, quantity->denominator) *
                    quantity->scale;
        }
    }
    data->plot.title = quantity->title;
    data->plot.x.label = "seconds";
    data->plot.y.label = quantity->unit;
    html_line_plot(page, &data->plot);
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

    html_heading(page, "Over time");
    html_paragraph(page,
                   "The engines ran one after another. Each line starts when its engine did. "
                   "Engines write in bursts, so amplification is that of the whole run so far.");
    for (size_t i = 0; i < QUANTITIES; i++)
        plot_over_time(results, page, data, &quantities[i]);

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

    html_paragraph(page,
                   "Written: bytes written to storage, as the kernel counts them. WA: written "
                   "over set. Steady: once the engine has filled. Latencies are those of "
                   "reads, where a job has any.");
    for (size_t i = 0; i < results->run_count; i++) {
        const struct driver *driver = results->runs[i].driver;

        if (driver->caveat) {
            (void)snprintf(text, sizeof text, "%s: %s", driver->name, driver->caveat);
            html_paragraph(page, text);
        }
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
