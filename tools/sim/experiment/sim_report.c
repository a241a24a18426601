#include "tools/sim/experiment/sim_report.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/units.h"
#include "tools/lib/report/json.h"
#include "tools/lib/report/terminal.h"
#include "tools/sim/experiment/sim_metrics.h"

struct study_summary study_summarize(const struct study *study)
{
    struct study_summary summary;
    char footprint[96] = "";

    if (study->footprint_objects)
        snprintf(footprint, sizeof footprint, ", a footprint of %" PRIu64 " objects and %s",
                 study->footprint_objects, format_size(study->footprint_bytes).text);
    snprintf(summary.text, sizeof summary.text, "%s%" PRIu64 " requests%s; sizes are in %s",
             study->stopped_early ? "interrupted after " : "", study->counts[0].requests, footprint,
             sim_plan_unit_name(&study->plan));
    return summary;
}

/* Texts stand on the left of their column, and numbers on the right. */
static void print_cell(FILE *out, enum figure_id id, size_t width, const char *text)
{
    int padding = (int)(width - strlen(text));
    bool is_text = id == FIGURE_POLICY || id == FIGURE_EXPIRY;

    fprintf(out, "  %*s", is_text ? 0 : padding, "");
    terminal_write(out, text);
    fprintf(out, "%*s", is_text ? padding : 0, "");
}

void study_print_text(const struct study *study, FILE *out)
{
    size_t variants = study->plan.variant_count;
    size_t widths[FIGURE_COUNT] = {0};

    terminal_write(out, study->trace_name);
    fprintf(out, ": %s\n\n", study_summarize(study).text);

    for (enum figure_id id = 0; id < FIGURE_COUNT; id++) {
        if (!sim_figure_is_shown(study, id))
            continue;
        widths[id] = strlen(sim_figure_heading(id));
        for (size_t row = 0; row < study_cache_count(study); row++)
            widths[id] = MAX(widths[id], strlen(sim_figure_cell(study, row, id).text));
        print_cell(out, id, widths[id], sim_figure_heading(id));
    }
    fputc('\n', out);

    for (size_t row = 0; row < study_cache_count(study); row++) {
        if (row && variants > 1 && row % variants == 0)
            fputc('\n', out);
        for (enum figure_id id = 0; id < FIGURE_COUNT; id++) {
            if (widths[id])
                print_cell(out, id, widths[id], sim_figure_cell(study, row, id).text);
        }
        fputc('\n', out);
    }
}

static void print_json_result(const struct study *study, size_t cache, struct json *json)
{
    json_begin_object(json, NULL);
    for (enum figure_id id = 0; id < FIGURE_COUNT; id++) {
        struct sim_figure figure = sim_figure(study, cache, id);

        if (figure.kind == FIGURE_TEXT)
            json_string(json, sim_figure_key(id), figure.text);
        else if (figure.kind == FIGURE_REAL)
            json_number(json, sim_figure_key(id), figure.real);
        else if (figure.kind != FIGURE_ABSENT)
            json_count(json, sim_figure_key(id), figure.whole);
    }
    json_end_object(json);
}

void study_print_json(const struct study *study, FILE *out)
{
    struct json json = {.out = out};

    json_begin_object(&json, NULL);
    json_string(&json, "trace", study->trace_name);
    json_string(&json, "unit", sim_plan_unit_name(&study->plan));
    json_bool(&json, "interrupted", study->stopped_early);
    json_number(&json, "elapsed_seconds", study->elapsed_seconds);
    if (study->footprint_objects) {
        json_begin_object(&json, "footprint");
        json_count(&json, "objects", study->footprint_objects);
        json_count(&json, "bytes", study->footprint_bytes);
        json_end_object(&json);
    }

    json_begin_array(&json, "results");
    for (size_t cache = 0; cache < study_cache_count(study); cache++)
        print_json_result(study, cache, &json);
    json_end_array(&json);
    json_end_object(&json);
}

/* No text needs quotes: each is a policy or an expiry that has been parsed from a list. */
static void print_csv_field(struct sim_figure figure, FILE *out)
{
    if (figure.kind == FIGURE_TEXT)
        terminal_write(out, figure.text);
    else if (figure.kind == FIGURE_REAL)
        fprintf(out, "%.9g", figure.real);
    else if (figure.kind != FIGURE_ABSENT)
        fprintf(out, "%" PRIu64, figure.whole);
}

void study_print_csv(const struct study *study, FILE *out)
{
    for (enum figure_id id = 0; id < FIGURE_COUNT; id++)
        fprintf(out, "%s%c", sim_figure_key(id), id + 1 < FIGURE_COUNT ? ',' : '\n');

    for (size_t cache = 0; cache < study_cache_count(study); cache++) {
        for (enum figure_id id = 0; id < FIGURE_COUNT; id++) {
            print_csv_field(sim_figure(study, cache, id), out);
            fputc(id + 1 < FIGURE_COUNT ? ',' : '\n', out);
        }
    }
}
