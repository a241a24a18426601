#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "bench/sim/study/figures.h"
#include "bench/sim/study/reports.h"

/* Sizes that span this ratio get a logarithmic axis. */
enum { WIDE_RANGE = 8 };

struct label {
    char text[SIM_PLAN_LONGEST_ITEM + 32];
};

struct sheet {
    struct label labels[SIM_PLAN_MOST_ITEMS];
    const char *names[SIM_PLAN_MOST_ITEMS];
    size_t by_capacity[SIM_PLAN_MOST_ITEMS]; /* the sizes' positions, smallest first */
    double x[SIM_PLAN_MOST_ITEMS];
    double y[SIM_PLAN_MOST_CACHES];
    struct plot_series series[SIM_PLAN_MOST_ITEMS];
};

static void prepare_sheet(const struct sim_plan *plan, struct sheet *sheet)
{
    for (size_t i = 0; i < plan->variant_count; i++) {
        const struct sim_plan_variant *variant = &plan->variants[i];
        bool names_expiry = plan->compares_expiries && *variant->expiry_text;

        snprintf(sheet->labels[i].text, sizeof sheet->labels[i].text,
                 names_expiry ? "%s, %s" : "%s", variant->policy_text, variant->expiry_text);
        sheet->names[i] = sheet->labels[i].text;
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
static void add_plot(const struct study *study, struct html_page *page, struct sheet *sheet,
                     enum figure_id id, const char *title, struct plot_axis y_axis)
{
    const struct sim_plan *plan = &study->plan;
    size_t sizes = plan->size_count;
    struct plot plot = {.title = title, .y = y_axis, .series = sheet->series};

    if (!sim_figure_is_shown(study, id))
        return;

    for (size_t variant = 0; variant < plan->variant_count; variant++) {
        double *y = &sheet->y[variant * sizes];

        for (size_t i = 0; i < sizes; i++) {
            struct sim_figure figure =
                sim_figure(study, variant * sizes + sheet->by_capacity[i], id);
            y[i] = figure.kind == FIGURE_ABSENT ? NAN : figure.real;
        }
        sheet->series[variant] =
            (struct plot_series){sheet->names[variant], sizes > 1 ? sheet->x : NULL, y, sizes};
    }
    plot.series_count = plan->variant_count;

    if (sizes == 1) {
        struct sim_cell size = sim_figure_cell(study, 0, FIGURE_SIZE);

        plot.categories = &(const char *){size.text};
        plot.category_count = 1;
        html_bar_plot(page, &plot);
        return;
    }
    plot.x.label = plan->unit == SIM_BYTES ? "size (MiB)" : "size (objects)";
    plot.x.logarithmic = sheet->x[sizes - 1] >= WIDE_RANGE * sheet->x[0];
    html_line_plot(page, &plot);
}

static int add_plots(const struct study *study, struct html_page *page)
{
    static const struct {
        enum figure_id id;
        const char *title;
        struct plot_axis y;
    } plots[] = {
        {FIGURE_MISS_RATIO, "Miss ratio", {"misses / requests", false}},
        {FIGURE_BYTE_MISS_RATIO, "Byte miss ratio", {"bytes missed / requested", false}},
        {FIGURE_AMPLIFICATION, "Flash writes", {"bytes written / set", false}},
        {FIGURE_PROBES, "Objects looked at in search of expired ones", {"probes", true}},
        {FIGURE_QUEUE_UPDATES, "Updates of the expiry queue", {"updates", false}},
    };

    struct sheet *sheet = calloc(1, sizeof *sheet);
    if (!sheet)
        return fail_no_memory();

    prepare_sheet(&study->plan, sheet);
    for (size_t i = 0; i < COUNT_OF(plots); i++)
        add_plot(study, page, sheet, plots[i].id, plots[i].title, plots[i].y);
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
