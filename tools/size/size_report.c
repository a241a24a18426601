/* The reports for people. */
#include "tools/size/size_report.h"

#include "base/bytes.h"
#include "tools/lib/report/chart.h"
#include "tools/lib/report/terminal.h"
#include "tools/size/plots.h"

enum { LEAST_CHARTED_POINTS = 4 };

static void print_table(const struct size_table *table, FILE *out)
{
    size_t widths[SIZE_MOST_COLUMNS] = {0};

    for (size_t row = 0; row < table->rows; row++) {
        for (size_t column = 0; column < table->columns; column++)
            widths[column] = MAX(widths[column], strlen(table->cells[row][column].text));
    }
    for (size_t row = 0; row < table->rows; row++) {
        for (size_t column = 0; column < table->columns; column++)
            fprintf(out, "  %*s", (int)widths[column], table->cells[row][column].text);
        fputc('\n', out);
    }
}

static void print_chart(struct size_plot *plot, FILE *out)
{
    plot->plot.x.label = plot->axis_name;
    chart_write(out, &plot->plot, plot->first.text, plot->last.text);
}

static void print_curve(const struct size_question *question, const struct size_answer *answer,
                        FILE *out)
{
    struct size_table table;
    struct size_plot plot;

    fputc('\n', out);
    terminal_write(out, size_method_phrase(question, answer).text);
    fputc('\n', out);
    size_curve_table(answer, &table);
    print_table(&table, out);

    size_curve_plot(answer, &plot);
    if (answer->point_count >= LEAST_CHARTED_POINTS)
        print_chart(&plot, out);
}

void size_print_text(const struct size_question *question, const struct size_answer *answer,
                     FILE *out)
{
    struct size_fact facts[SIZE_MOST_FACTS];
    size_t count = size_facts(answer, facts);
    struct size_plot plot;

    if (answer->sketch_count > 1)
        fprintf(out, "%zu sketches, merged", answer->sketch_count);
    else
        terminal_write(out, answer->name);
    fputs(answer->stopped_early ? ", until interrupted\n" : "\n", out);
    for (size_t i = 0; i < count; i++)
        fprintf(out, "  %-17s%s\n", facts[i].label, facts[i].value.text);

    /* Without TTLs a working set only grows, which the line above has told. */
    if (answer->sketch_count || profile_has_ttls(&answer->profile)) {
        size_working_set_plot(answer, answer->unit, &plot);
        print_chart(&plot, out);
    }
    if (answer->point_count)
        print_curve(question, answer, out);
    if (*answer->advice.flags)
        fprintf(out, "\n%s\n  %s\n", size_advice_phrase(question, answer).text,
                answer->advice.flags);
}

static void add_facts(const struct size_answer *answer, struct html_page *page)
{
    struct size_fact facts[SIZE_MOST_FACTS];
    const char *cells[2 * (SIZE_MOST_FACTS + 1)] = {"what", "in this workload"};
    size_t count = size_facts(answer, facts);

    for (size_t i = 0; i < count; i++) {
        cells[2 * i + 2] = facts[i].label;
        cells[2 * i + 3] = facts[i].value.text;
    }
    html_heading(page, "Workload");
    html_table(page, cells, count + 1, 2);
}

static void add_table(const struct size_answer *answer, struct html_page *page)
{
    const char *cells[(SIM_PLAN_MOST_ITEMS + 1) * SIZE_MOST_COLUMNS];
    struct size_table table;

    size_curve_table(answer, &table);
    for (size_t i = 0; i < table.rows * table.columns; i++)
        cells[i] = table.cells[i / table.columns][i % table.columns].text;
    html_table(page, cells, table.rows, table.columns);
}

void size_fill_page(const struct size_question *question, const struct size_answer *answer,
                    struct html_page *page)
{
    struct size_plot plot;

    if (answer->stopped_early)
        html_paragraph(page, "The run was interrupted, so this covers only the trace's start.");
    if (*answer->advice.flags) {
        html_heading(page, "Recommendation");
        html_paragraph(page, size_advice_phrase(question, answer).text);
        html_preformatted(page, answer->advice.flags);
    }

    add_facts(answer, page);
    for (enum size_unit unit = SIZE_OBJECTS; unit <= SIZE_BYTES; unit++) {
        size_working_set_plot(answer, unit, &plot);
        html_line_plot(page, &plot.plot);
    }
    if (!answer->point_count)
        return;

    html_heading(page, "Miss-ratio curve");
    html_paragraph(page, size_method_phrase(question, answer).text);
    size_curve_plot(answer, &plot);
    html_line_plot(page, &plot.plot);
    size_writes_plot(answer, &plot);
    if (plot.plot.series_count)
        html_line_plot(page, &plot.plot);
    add_table(answer, page);
}
