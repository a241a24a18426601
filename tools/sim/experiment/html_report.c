#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/sim/experiment/sim_metrics.h"
#include "tools/sim/experiment/sim_report.h"

/* Sizes that span this ratio get a logarithmic axis. */
enum { WIDE_RANGE = 8 };

/* More could not be told apart, and go on in another plot. */
enum { MOST_BARS = 8, MOST_CURVES = 16 };

static const struct topic {
    const char *title;
    struct plot_axis y;
    enum figure_id id;
    bool is_relative;
} topics[] = {
    {"Miss ratio", {"misses / requests", false}, FIGURE_MISS_RATIO, false},
    {"Misses above the fewest at that size", {"%", false}, FIGURE_MISSES, true},
    {"Byte miss ratio", {"bytes missed / requested", false}, FIGURE_BYTE_MISS_RATIO, false},
    {"Flash writes", {"bytes written / set", false}, FIGURE_AMPLIFICATION, false},
    {"Objects looked at in search of expired ones", {"probes", true}, FIGURE_PROBES, false},
    {"Updates of the expiry queue", {"updates", false}, FIGURE_QUEUE_UPDATES, false},
};

struct label {
    char text[SIM_PLAN_LONGEST_ITEM + 32];
};

struct sheet {
    struct label labels[SIM_PLAN_MOST_ITEMS];
    size_t by_capacity[SIM_PLAN_MOST_ITEMS]; /* the sizes' positions, smallest first */
    double x[SIM_PLAN_MOST_ITEMS];
    double y[SIM_PLAN_MOST_CACHES];
    struct plot_series series[MOST_CURVES];
};

static void prepare_sheet(const struct sim_plan *plan, struct sheet *sheet)
{
    for (size_t i = 0; i < plan->variant_count; i++) {
        const struct sim_plan_variant *variant = &plan->variants[i];
        bool names_expiry = plan->compares_expiries && *variant->expiry_text;

        snprintf(sheet->labels[i].text, sizeof sheet->labels[i].text,
                 names_expiry ? "%s, %s" : "%s", variant->policy_text, variant->expiry_text);
    }

    for (size_t i = 0; i < plan->size_count; i++) {
        double x = (double)plan->sizes[i].capacity / (plan->unit == SIM_BYTES ? (double)MIB : 1);
        size_t at = i;

        for (; at > 0 && sheet->x[at - 1] > x; at--) {
            sheet->x[at] = sheet->x[at - 1];
            sheet->by_capacity[at] = sheet->by_capacity[at - 1];
        }
        sheet->x[at] = x;
        sheet->by_capacity[at] = i;
    }
}

/* Curves over the sizes; or bars, if there is only one size. */
static void draw(const struct study *study, struct html_page *page, const struct sheet *sheet,
                 struct plot plot)
{
    const struct sim_plan *plan = &study->plan;

    if (plan->size_count == 1) {
        struct sim_cell size = sim_figure_cell(study, 0, FIGURE_SIZE);

        plot.categories = &(const char *){size.text};
        plot.category_count = 1;
        html_bar_plot(page, &plot);
        return;
    }
    plot.x.label = plan->unit == SIM_BYTES ? "size (MiB)" : "size (objects)";
    plot.x.logarithmic = sheet->x[plan->size_count - 1] >= WIDE_RANGE * sheet->x[0];
    html_line_plot(page, &plot);
}

static double percent_above_lowest(const struct study *study, size_t cache, enum figure_id id)
{
    size_t sizes = study->plan.size_count;
    double lowest = INFINITY;

    for (size_t rival = cache % sizes; rival < study_cache_count(study); rival += sizes)
        lowest = fmin(lowest, sim_figure(study, rival, id).real);
    return 100 * (sim_figure(study, cache, id).real / lowest - 1);
}

static void add_topic(const struct study *study, struct html_page *page, struct sheet *sheet,
                      const struct topic *topic)
{
    size_t sizes = study->plan.size_count;
    struct plot plot = {.title = topic->title, .y = topic->y, .series = sheet->series};

    for (size_t variant = 0; variant < study->plan.variant_count; variant++) {
        double *y = &sheet->y[variant * sizes];

        if (sim_figure(study, variant * sizes, topic->id).kind == FIGURE_ABSENT)
            continue;
        for (size_t i = 0; i < sizes; i++) {
            size_t cache = variant * sizes + sheet->by_capacity[i];

            y[i] = topic->is_relative ? percent_above_lowest(study, cache, topic->id)
                                      : sim_figure(study, cache, topic->id).real;
        }

        if (plot.series_count == (sizes == 1 ? MOST_BARS : MOST_CURVES)) {
            draw(study, page, sheet, plot);
            plot.series_count = 0;
        }
        sheet->series[plot.series_count++] = (struct plot_series){
            sheet->labels[variant].text, sizes > 1 ? sheet->x : NULL, y, sizes};
    }
    draw(study, page, sheet, plot);
}

static int add_plots(const struct study *study, struct html_page *page)
{
    struct sheet *sheet = calloc(1, sizeof *sheet);
    if (!sheet)
        return fail_no_memory();

    prepare_sheet(&study->plan, sheet);
    for (const struct topic *topic = topics; topic < topics + COUNT_OF(topics); topic++) {
        if (sim_figure_is_shown(study, topic->id) &&
            (!topic->is_relative || study->plan.variant_count > 1))
            add_topic(study, page, sheet, topic);
    }
    free(sheet);
    return 0;
}

static int add_table(const struct study *study, struct html_page *page)
{
    enum figure_id ids[FIGURE_COUNT];
    size_t rows = study_cache_count(study);
    size_t columns = 0;

    for (enum figure_id id = 0; id < FIGURE_COUNT; id++) {
        if (sim_figure_is_shown(study, id))
            ids[columns++] = id;
    }

    struct sim_cell *cells = calloc((rows + 1) * FIGURE_COUNT, sizeof *cells);
    const char **texts = calloc((rows + 1) * FIGURE_COUNT, sizeof *texts);
    int rc = cells && texts ? 0 : fail_no_memory();

    for (size_t at = 0; rc == 0 && at < columns; at++)
        texts[at] = sim_figure_heading(ids[at]);
    for (size_t at = 0; rc == 0 && at < rows * columns; at++) {
        cells[at] = sim_figure_cell(study, at / columns, ids[at % columns]);
        texts[columns + at] = cells[at].text;
    }
    if (rc == 0)
        html_table(page, texts, rows + 1, columns);

    free(texts);
    free(cells);
    return rc;
}

int study_fill_page(const struct study *study, struct html_page *page)
{
    html_paragraph(page, study_summarize(study).text);

    int rc = add_plots(study, page);
    if (rc < 0)
        return rc;

    html_heading(page, "All caches");
    if (study->plan.compares_expiries)
        html_paragraph(page, "Probes: objects looked at in search of expired ones. Updates: "
                             "insertions and removals in the expiry queue. Entries: the most in "
                             "the eviction and expiry queues together. Overdue: the mean time "
                             "from an object's expiry to its removal.");
    return add_table(study, page);
}
