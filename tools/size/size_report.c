/* The reports for people. */
#include "tools/size/size_report.h"

#include "tools/lib/report/chart.h"
#include "tools/lib/report/terminal.h"
#include "tools/size/plots.h"

enum { MIN_CHARTED_POINTS = 4 };

static void print_chart(struct size_plot *plot, FILE *out)
{
    plot->plot.x.label = plot->axis_name;
    chart_write(out, &plot->plot, plot->first.text, plot->last.text);
}

static void print_curve(const struct size_query *query, const struct size_result *result, FILE *out)
{
    struct table table = size_curve_table(result);
    struct size_plot plot;

    fputc('\n', out);
    terminal_write(out, size_method_phrase(query, result).text);
    fputc('\n', out);
    table_write_text(&table, out);

    size_curve_plot(result, &plot);
    if (result->point_count >= MIN_CHARTED_POINTS)
        print_chart(&plot, out);
}

void size_print_text(const struct size_query *query, const struct size_result *result, FILE *out)
{
    struct size_fact facts[SIZE_MAX_FACTS];
    size_t count = size_facts(result, facts);
    struct size_plot plot;

    if (result->sketch_count > 1)
        fprintf(out, "%zu sketches, merged", result->sketch_count);
    else
        terminal_write(out, result->name);
    fputs(result->stopped_early ? ", until interrupted\n" : "\n", out);
    for (size_t i = 0; i < count; i++)
        fprintf(out, "  %-17s%s\n", facts[i].label, facts[i].value.text);

    /* Without TTLs a working set only grows, which the line above has told. */
    if (result->sketch_count || profile_has_ttls(&result->profile)) {
        size_working_set_plot(result, result->unit, &plot);
        print_chart(&plot, out);
    }
    if (result->point_count)
        print_curve(query, result, out);
    if (*result->recommendation.flags)
        fprintf(out, "\n%s\n  %s\n", size_recommendation_phrase(query, result).text,
                result->recommendation.flags);
}

static struct table_value fact_value(const void *facts, size_t row, size_t column)
{
    const struct size_fact *fact = (const struct size_fact *)facts + row;

    return table_text(column ? fact->value.text : fact->label);
}

static void add_facts(const struct size_result *result, struct html_page *page)
{
    struct size_fact facts[SIZE_MAX_FACTS];
    const struct table table = {.columns = {{.heading = "what"}, {.heading = "in this workload"}},
                                .column_count = 2,
                                .row_count = size_facts(result, facts),
                                .value_at = fact_value,
                                .source = facts};

    html_heading(page, "Workload");
    html_table(page, &table);
}

void size_fill_page(const struct size_query *query, const struct size_result *result,
                    struct html_page *page)
{
    struct size_plot plot;

    if (result->stopped_early)
        html_paragraph(page, "The run was interrupted, so this covers only the trace's start.");
    if (*result->recommendation.flags) {
        html_heading(page, "Recommendation");
        html_paragraph(page, size_recommendation_phrase(query, result).text);
        html_preformatted(page, result->recommendation.flags);
    }

    add_facts(result, page);
    for (enum size_unit unit = SIZE_OBJECTS; unit <= SIZE_BYTES; unit++) {
        size_working_set_plot(result, unit, &plot);
        html_line_plot(page, &plot.plot);
    }
    if (!result->point_count)
        return;

    html_heading(page, "Miss-ratio curve");
    html_paragraph(page, size_method_phrase(query, result).text);
    size_curve_plot(result, &plot);
    html_line_plot(page, &plot.plot);
    size_writes_plot(result, &plot);
    if (plot.plot.series_count)
        html_line_plot(page, &plot.plot);

    struct table table = size_curve_table(result);
    html_table(page, &table);
}
