#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/sim/cluster/cluster_model.h"
#include "tools/sim/experiment/sim_metrics.h"
#include "tools/sim/experiment/sim_report.h"

/* Sizes that span this ratio get a logarithmic axis. */
enum { WIDE_RANGE = 8 };

/* More could not be told apart, and go on in another plot. */
enum { MAX_BARS = 8, MAX_CURVES = 16 };

static const struct topic {
    const char *title;
    struct plot_axis y;
    enum metric_id id;
    bool is_relative;
} topics[] = {
    {"Miss ratio", {"misses / requests", false}, METRIC_MISS_RATIO, false},
    {"Misses above the fewest at that size", {"%", false}, METRIC_MISSES, true},
    {"Byte miss ratio", {"bytes missed / requested", false}, METRIC_BYTE_MISS_RATIO, false},
    {"Bytes written by all servers", {"bytes", false}, METRIC_FLASH_BYTES, false},
    {"Flash writes", {"bytes written / set", false}, METRIC_AMPLIFICATION, false},
    {"Share kept", {"bytes kept / set", false}, METRIC_KEPT, false},
    {"Amplification of what was kept",
     {"bytes written / kept", false},
     METRIC_KEPT_AMPLIFICATION,
     false},
    {"Objects looked at in search of expired ones", {"probes", true}, METRIC_PROBES, false},
    {"Updates of the expiry queue", {"updates", false}, METRIC_QUEUE_UPDATES, false},
    {"Write imbalance", {"most / least written", false}, METRIC_WRITE_IMBALANCE, false},
    {"Step in misses at the loss", {"added / usual misses", false}, METRIC_MISS_STEP, false},
};

struct plot_data {
    struct cell labels[SIM_PLAN_MAX_ITEMS];
    size_t by_capacity[SIM_PLAN_MAX_ITEMS]; /* the sizes' positions, smallest first */
    double x[SIM_PLAN_MAX_ITEMS];
    double y[SIM_PLAN_MAX_CACHES];
    struct plot_series series[MAX_CURVES];
};

static void prepare_plot_data(const struct sim_plan *plan, struct plot_data *data)
{
    for (size_t i = 0; i < plan->variant_count; i++) {
        const struct sim_plan_variant *variant = &plan->variants[i];
        const char *way = plan->cluster.servers     ? redundancy_name(variant->redundancy)
                          : plan->compares_expiries ? variant->expiry_text
                                                    : "";

        snprintf(data->labels[i].text, sizeof data->labels[i].text, *way ? "%s, %s" : "%s",
                 variant->policy_text, way);
    }

    for (size_t i = 0; i < plan->size_count; i++) {
        double x = (double)plan->sizes[i].capacity / (plan->unit == SIM_BYTES ? (double)MIB : 1);
        size_t at = i;

        for (; at > 0 && data->x[at - 1] > x; at--) {
            data->x[at] = data->x[at - 1];
            data->by_capacity[at] = data->by_capacity[at - 1];
        }
        data->x[at] = x;
        data->by_capacity[at] = i;
    }
}

/* Curves over the sizes; or bars, if there is only one size. */
static void draw(const struct experiment *experiment, struct html_page *page,
                 const struct plot_data *data, struct plot plot)
{
    const struct sim_plan *plan = &experiment->plan;

    if (plan->size_count == 1) {
        struct table table = sim_table_by_policy(experiment);
        struct cell size = table_cell(&table, 0, METRIC_SIZE);

        plot.categories = &(const char *){size.text};
        plot.category_count = 1;
        html_bar_plot(page, &plot);
        return;
    }
    plot.x.label = plan->unit == SIM_BYTES ? "size (MiB)" : "size (objects)";
    plot.x.logarithmic = data->x[plan->size_count - 1] >= WIDE_RANGE * data->x[0];
    html_line_plot(page, &plot);
}

static double percent_above_lowest(const struct experiment *experiment, size_t cache,
                                   enum metric_id id)
{
    size_t sizes = experiment->plan.size_count;
    double lowest = INFINITY;

    for (size_t other = cache % sizes; other < experiment_cache_count(experiment); other += sizes)
        lowest = fmin(lowest, sim_metric(experiment, other, id).real);
    return 100 * (sim_metric(experiment, cache, id).real / lowest - 1);
}

static void add_topic(const struct experiment *experiment, struct html_page *page,
                      struct plot_data *data, const struct topic *topic)
{
    size_t sizes = experiment->plan.size_count;
    struct plot plot = {.title = topic->title, .y = topic->y, .series = data->series};

    for (size_t variant = 0; variant < experiment->plan.variant_count; variant++) {
        double *y = &data->y[variant * sizes];

        if (sim_metric(experiment, variant * sizes, topic->id).kind == VALUE_ABSENT)
            continue;
        for (size_t i = 0; i < sizes; i++) {
            size_t cache = variant * sizes + data->by_capacity[i];

            y[i] = topic->is_relative ? percent_above_lowest(experiment, cache, topic->id)
                                      : sim_metric(experiment, cache, topic->id).real;
        }

        if (plot.series_count == (sizes == 1 ? MAX_BARS : MAX_CURVES)) {
            draw(experiment, page, data, plot);
            plot.series_count = 0;
        }
        data->series[plot.series_count++] =
            (struct plot_series){data->labels[variant].text, sizes > 1 ? data->x : NULL, y, sizes};
    }
    draw(experiment, page, data, plot);
}

static int add_plots(const struct experiment *experiment, struct html_page *page)
{
    struct plot_data *data = calloc(1, sizeof *data);
    if (!data)
        return fail_no_memory();

    prepare_plot_data(&experiment->plan, data);
    for (const struct topic *topic = topics; topic < topics + COUNT_OF(topics); topic++) {
        if (topic->id == METRIC_FLASH_BYTES && !experiment->plan.cluster.servers)
            continue;
        if (sim_metric_is_shown(experiment, topic->id) &&
            (!topic->is_relative || experiment->plan.variant_count > 1))
            add_topic(experiment, page, data, topic);
    }
    free(data);
    return 0;
}

int experiment_fill_page(const struct experiment *experiment, struct html_page *page)
{
    html_paragraph(page, experiment_summarize(experiment).text);

    int rc = add_plots(experiment, page);
    if (rc < 0)
        return rc;

    html_heading(page, "All caches");
    if (experiment->plan.compares_expiries)
        html_paragraph(page, "Probes: objects looked at in search of expired ones. Updates: "
                             "insertions and removals in the expiry queue. Entries: the most in "
                             "the eviction and expiry queues together. Overdue: the mean time "
                             "from an object's expiry to its removal.");
    if (experiment->plan.cluster.servers)
        html_paragraph(page, "Most/least: the bytes written by the busiest server over those of "
                             "the least busy. Miss step: the rise in misses just after a loss, in "
                             "the buckets that the lost servers held.");

    struct table table = sim_table_by_size(experiment);
    html_table(page, &table);
    return 0;
}
