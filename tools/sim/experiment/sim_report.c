#include "tools/sim/experiment/sim_report.h"

#include <inttypes.h>

#include "base/units.h"
#include "tools/lib/report/json.h"
#include "tools/lib/report/terminal.h"
#include "tools/sim/experiment/sim_metrics.h"

struct cell experiment_summarize(const struct experiment *experiment)
{
    struct cell summary =
        cell_printf("%s%" PRIu64 " requests", experiment->stopped_early ? "interrupted after " : "",
                    experiment->counts[0].requests);

    if (experiment->footprint_objects)
        cell_append(&summary, ", a footprint of %" PRIu64 " objects and %s",
                    experiment->footprint_objects, format_size(experiment->footprint_bytes).text);
    cell_append(&summary, "; sizes are in %s", sim_plan_unit_name(&experiment->plan));

    const struct sim_cluster_setup *cluster = &experiment->plan.cluster;
    if (cluster->servers > 1)
        cell_append(&summary, ", for all %u servers together", cluster->servers);
    if (cluster->lost_servers)
        cell_append(&summary, ", with %u lost halfway", cluster->lost_servers);
    return summary;
}

void experiment_print_text(const struct experiment *experiment, FILE *out)
{
    struct table table = sim_table_by_size(experiment);

    terminal_write(out, experiment->trace_name);
    fprintf(out, ": %s\n\n", experiment_summarize(experiment).text);
    table_write_text(&table, out);
}

void experiment_print_json(const struct experiment *experiment, FILE *out)
{
    struct table table = sim_table_by_policy(experiment);
    struct json json = {.out = out};

    json_begin_object(&json, NULL);
    json_string(&json, "trace", experiment->trace_name);
    json_string(&json, "unit", sim_plan_unit_name(&experiment->plan));
    if (experiment->plan.cluster.servers) {
        json_count(&json, "servers", experiment->plan.cluster.servers);
        json_count(&json, "lost_servers", experiment->plan.cluster.lost_servers);
    }
    json_bool(&json, "interrupted", experiment->stopped_early);
    json_number(&json, "elapsed_seconds", experiment->elapsed_seconds);
    if (experiment->footprint_objects) {
        json_begin_object(&json, "footprint");
        json_count(&json, "objects", experiment->footprint_objects);
        json_count(&json, "bytes", experiment->footprint_bytes);
        json_end_object(&json);
    }

    table_write_json(&table, &json, "results");
    json_end_object(&json);
}

void experiment_print_csv(const struct experiment *experiment, FILE *out)
{
    struct table table = sim_table_by_policy(experiment);

    table_write_csv(&table, out);
}
