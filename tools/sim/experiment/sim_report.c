#include "tools/sim/experiment/sim_report.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/units.h"
#include "tools/lib/report/json.h"
#include "tools/lib/report/terminal.h"
#include "tools/sim/experiment/sim_metrics.h"

struct experiment_summary experiment_summarize(const struct experiment *experiment)
{
    struct experiment_summary summary;
    char footprint[96] = "";

    if (experiment->footprint_objects)
        snprintf(footprint, sizeof footprint, ", a footprint of %" PRIu64 " objects and %s",
                 experiment->footprint_objects, format_size(experiment->footprint_bytes).text);
    snprintf(summary.text, sizeof summary.text, "%s%" PRIu64 " requests%s; sizes are in %s",
             experiment->stopped_early ? "interrupted after " : "", experiment->counts[0].requests,
             footprint, sim_plan_unit_name(&experiment->plan));
    return summary;
}

/* Texts stand on the left of their column, and numbers on the right. */
static void print_cell(FILE *out, enum metric_id id, size_t width, const char *text)
{
    int padding = (int)(width - strlen(text));
    bool is_text = id == METRIC_POLICY || id == METRIC_EXPIRY;

    fprintf(out, "  %*s", is_text ? 0 : padding, "");
    terminal_write(out, text);
    fprintf(out, "%*s", is_text ? padding : 0, "");
}

void experiment_print_text(const struct experiment *experiment, FILE *out)
{
    size_t variants = experiment->plan.variant_count;
    size_t widths[METRIC_COUNT] = {0};

    terminal_write(out, experiment->trace_name);
    fprintf(out, ": %s\n\n", experiment_summarize(experiment).text);

    for (enum metric_id id = 0; id < METRIC_COUNT; id++) {
        if (!sim_metric_is_shown(experiment, id))
            continue;
        widths[id] = strlen(sim_metric_heading(id));
        for (size_t row = 0; row < experiment_cache_count(experiment); row++)
            widths[id] = MAX(widths[id], strlen(sim_metric_cell(experiment, row, id).text));
        print_cell(out, id, widths[id], sim_metric_heading(id));
    }
    fputc('\n', out);

    for (size_t row = 0; row < experiment_cache_count(experiment); row++) {
        if (row && variants > 1 && row % variants == 0)
            fputc('\n', out);
        for (enum metric_id id = 0; id < METRIC_COUNT; id++) {
            if (widths[id])
                print_cell(out, id, widths[id], sim_metric_cell(experiment, row, id).text);
        }
        fputc('\n', out);
    }
}

static void print_json_result(const struct experiment *experiment, size_t cache, struct json *json)
{
    json_begin_object(json, NULL);
    for (enum metric_id id = 0; id < METRIC_COUNT; id++) {
        struct sim_metric metric = sim_metric(experiment, cache, id);

        if (metric.kind == METRIC_TEXT)
            json_string(json, sim_metric_key(id), metric.text);
        else if (metric.kind == METRIC_REAL)
            json_number(json, sim_metric_key(id), metric.real);
        else if (metric.kind != METRIC_ABSENT)
            json_count(json, sim_metric_key(id), metric.whole);
    }
    json_end_object(json);
}

void experiment_print_json(const struct experiment *experiment, FILE *out)
{
    struct json json = {.out = out};

    json_begin_object(&json, NULL);
    json_string(&json, "trace", experiment->trace_name);
    json_string(&json, "unit", sim_plan_unit_name(&experiment->plan));
    json_bool(&json, "interrupted", experiment->stopped_early);
    json_number(&json, "elapsed_seconds", experiment->elapsed_seconds);
    if (experiment->footprint_objects) {
        json_begin_object(&json, "footprint");
        json_count(&json, "objects", experiment->footprint_objects);
        json_count(&json, "bytes", experiment->footprint_bytes);
        json_end_object(&json);
    }

    json_begin_array(&json, "results");
    for (size_t cache = 0; cache < experiment_cache_count(experiment); cache++)
        print_json_result(experiment, cache, &json);
    json_end_array(&json);
    json_end_object(&json);
}

/* No text needs quotes: each is a policy or an expiry that has been parsed from a list. */
static void print_csv_field(struct sim_metric metric, FILE *out)
{
    if (metric.kind == METRIC_TEXT)
        terminal_write(out, metric.text);
    else if (metric.kind == METRIC_REAL)
        fprintf(out, "%.9g", metric.real);
    else if (metric.kind != METRIC_ABSENT)
        fprintf(out, "%" PRIu64, metric.whole);
}

void experiment_print_csv(const struct experiment *experiment, FILE *out)
{
    for (enum metric_id id = 0; id < METRIC_COUNT; id++)
        fprintf(out, "%s%c", sim_metric_key(id), id + 1 < METRIC_COUNT ? ',' : '\n');

    for (size_t cache = 0; cache < experiment_cache_count(experiment); cache++) {
        for (enum metric_id id = 0; id < METRIC_COUNT; id++) {
            print_csv_field(sim_metric(experiment, cache, id), out);
            fputc(id + 1 < METRIC_COUNT ? ',' : '\n', out);
        }
    }
}
