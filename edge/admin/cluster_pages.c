#include "edge/admin/cluster_pages.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "base/units.h"
#include "edge/admin/cluster_summary.h"
#include "edge/admin/exposition.h"
#include "edge/admin/html.h"
#include "tools/lib/report/json.h"

#define COUNTER_ROW(counter, metric, help) {metric, help},

static const struct {
    const char *name;
    const char *help;
} counters[] = {CLUSTER_COUNTERS(COUNTER_ROW)};

bool cluster_is_about_to_join(const struct cluster_report *report, uint64_t up_ms)
{
    return report->state == NODE_JOINING && !report->coordinator.etcd_failures &&
           up_ms < JOIN_WAIT_MS;
}

/* ---- /cluster ---- */

static const char *or_null(const char *text)
{
    return *text ? text : NULL;
}

static void write_json_member(struct json *json, const struct member_summary *member)
{
    json_begin_object(json, NULL);
    json_string(json, "id", member->node->id);
    json_string(json, "address", member->node->id);
    json_string(json, "state", member_state_name(member->state));
    json_count(json, "capacity_bytes", member->node->capacity_bytes);
    json_count(json, "bytes_written", member->bytes_written);
    json_count(json, "purge_lag", member->purge_lag);
    json_count(json, "leads", member->leads);
    json_count(json, "slots", member->slots);
    json_count(json, "parity", member->parity);
    json_end_object(json);
}

static void write_json_nodes(struct json *json, const struct cluster_summary *summary)
{
    json_begin_array(json, "members");
    for (size_t i = 0; i < summary->member_count; i++)
        write_json_member(json, &summary->members[i]);
    json_end_array(json);

    json_begin_array(json, "absent");
    for (size_t i = 0; i < summary->absent_count; i++) {
        json_begin_object(json, NULL);
        json_string(json, "id", summary->absent[i]->id);
        json_count(json, "since", summary->absent[i]->absent_since);
        json_end_object(json);
    }
    json_end_array(json);
}

static void write_json(struct json *json, const struct cluster_report *report)
{
    struct cluster_summary summary;

    cluster_summarize(report, &summary);
    json_begin_object(json, NULL);
    json_string(json, "id", report->id);
    json_string(json, "state", node_state_name(report->state));
    write_json_nodes(json, &summary);
    json_count(json, "buckets", BUCKETS);
    json_number(json, "write_imbalance", summary.write_imbalance);
    json_count(json, "purge_lag", summary.purge_lag);
    json_count(json, "purges_applied", report->coordinator.purges_applied);

    json_begin_object(json, "map");
    json_count(json, "version", report->map.placement.version);
    json_count(json, "settled_version", report->settled_version);
    json_string(json, "publisher", or_null(report->coordinator.publisher));
    json_end_object(json);

    json_begin_object(json, "etcd");
    json_bool(json, "reachable", report->reaches_etcd);
    json_count(json, "failures", report->coordinator.etcd_failures);
    json_string(json, "error", or_null(report->coordinator.etcd_error));
    json_end_object(json);

    json_begin_object(json, "counters");
    for (size_t i = 0; i < CLUSTER_COUNTER_KINDS; i++)
        json_count(json, counters[i].name, report->counters[i]);
    json_end_object(json);
    json_end_object(json);
}

void cluster_write_json(const struct cluster_report *report, struct buffer *page)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);

    if (!out) {
        page->has_failed = true;
        return;
    }

    write_json(&(struct json){.out = out}, report);
    bool has_failed = ferror(out);
    if (fclose(out) != 0 || has_failed)
        page->has_failed = true;
    else
        buffer_append(page, text, size);
    free(text);
}

/* ---- Metrics ---- */

static struct labels labels_of(const struct node *node, const char *fixed)
{
    return (struct labels){"member", view_of(node->id), fixed};
}

static void write_member_metrics(const struct cluster_summary *summary, struct buffer *page)
{
    const struct member_summary *end = summary->members + summary->member_count;
    const struct member_summary *member = NULL;

    struct metric metric = metric_begin(page, "cluster_member_", "up", METRIC_GAUGE,
                                        "0 if it is absent, or does not answer this node");
    for (member = summary->members; member < end; member++)
        metric_add(&metric, labels_of(member->node, NULL), member->state != MEMBER_SILENT);
    for (size_t i = 0; i < summary->absent_count; i++)
        metric_add(&metric, labels_of(summary->absent[i], NULL), 0);

    metric = metric_begin(page, "cluster_member_", "buckets", METRIC_GAUGE,
                          "buckets in which it has this role; a lead has a slot too");
    for (member = summary->members; member < end; member++) {
        metric_add(&metric, labels_of(member->node, "role=\"lead\""), member->leads);
        metric_add(&metric, labels_of(member->node, "role=\"slot\""), member->slots);
        metric_add(&metric, labels_of(member->node, "role=\"parity\""), member->parity);
    }

    metric = metric_begin(page, "cluster_member_", "written_bytes", METRIC_COUNTER,
                          "bytes that it has written, as it last reported");
    for (member = summary->members; member < end; member++)
        metric_add(&metric, labels_of(member->node, NULL), member->bytes_written);

    metric = metric_begin(page, "cluster_member_", "purge_lag", METRIC_GAUGE,
                          "logged purges that it has yet to confirm");
    for (member = summary->members; member < end; member++)
        metric_add(&metric, labels_of(member->node, NULL), member->purge_lag);
}

static void write_node_metrics(const struct cluster_report *report, struct buffer *page)
{
    struct metric metric =
        metric_begin(page, "cluster_", "state", METRIC_GAUGE, "1 for the state of this node");
    for (enum node_state state = NODE_JOINING; state <= NODE_PASSING; state++)
        metric_add(&metric, (struct labels){"state", view_of(node_state_name(state)), NULL},
                   state == report->state);

    metric_write(page, "cluster_etcd_up", METRIC_GAUGE, "1 if the last request to etcd succeeded",
                 report->reaches_etcd);
    metric_write(page, "cluster_etcd_failures", METRIC_COUNTER, "requests to etcd that failed",
                 report->coordinator.etcd_failures);
    metric_write(page, "cluster_applied_purges", METRIC_COUNTER, "purges applied from etcd's log",
                 report->coordinator.purges_applied);

    for (size_t i = 0; i < CLUSTER_COUNTER_KINDS; i++) {
        metric = metric_begin(page, "cluster_", counters[i].name, METRIC_COUNTER, counters[i].help);
        metric_add(&metric, (struct labels){0}, report->counters[i]);
    }
}

void cluster_write_metrics(const struct cluster_report *report, struct buffer *page)
{
    struct cluster_summary summary;

    cluster_summarize(report, &summary);
    write_node_metrics(report, page);
    metric_write(page, "cluster_members", METRIC_GAUGE, "members in this node's map",
                 summary.member_count);
    write_member_metrics(&summary, page);

    struct metric metric = metric_begin(
        page, "cluster_", "write_imbalance", METRIC_GAUGE,
        "the members' writes since each started, by capacity: the most over the least");
    if (!isnan(summary.write_imbalance))
        metric_add_real(&metric, (struct labels){0}, summary.write_imbalance);
}

/* ---- The status page ---- */

static void write_node_status(const struct cluster_report *report, struct buffer *page)
{
    buffer_append_text(page, "<h2>Cluster</h2><p>This node, ");
    html_text(page, view_of(report->id));
    buffer_printf(page, ", is <span%s>%s</span>.\n",
                  report->state == NODE_ACTIVE ? "" : " class=\"bad\"",
                  node_state_name(report->state));

    if (!report->reaches_etcd && *report->coordinator.etcd_error) {
        buffer_append_text(page, "<p class=\"bad\">It cannot reach etcd: ");
        html_text(page, view_of(report->coordinator.etcd_error));
        buffer_append_text(page, "\n");
    }
}

static void write_member_rows(const struct cluster_summary *summary, struct buffer *page)
{
    buffer_append_text(page, "<table><tr><th>Member<th>State<th>Leads<th>Slots<th>Parity"
                             "<th>Written<th>Purge lag\n");
    for (size_t i = 0; i < summary->member_count; i++) {
        const struct member_summary *member = &summary->members[i];

        buffer_append_text(page, "<tr><td>");
        html_text(page, view_of(member->node->id));
        buffer_printf(page, "<td%s>%s<td>%.0f%%<td>%.0f%%<td>%.0f%%<td>%s<td>%" PRIu64 "\n",
                      member->state == MEMBER_SILENT ? " class=\"bad\"" : "",
                      member_state_name(member->state), 100.0 * member->leads / BUCKETS,
                      100.0 * member->slots / BUCKETS, 100.0 * member->parity / BUCKETS,
                      format_size(member->bytes_written).text, member->purge_lag);
    }
    for (size_t i = 0; i < summary->absent_count; i++) {
        buffer_append_text(page, "<tr><td>");
        html_text(page, view_of(summary->absent[i]->id));
        buffer_append_text(page, "<td class=\"bad\">absent<td colspan=\"5\">\n");
    }
    buffer_append_text(page, "</table><p>The shares are of all buckets. The counts below are this "
                             "node's; <a href=\"cluster\">cluster</a> has more.\n");
}

void cluster_write_status(const struct cluster_report *report, struct buffer *page)
{
    struct cluster_summary summary;

    cluster_summarize(report, &summary);
    write_node_status(report, page);
    if (summary.member_count)
        write_member_rows(&summary, page);

    buffer_append_text(page, "<table>\n");
    if (!isnan(summary.write_imbalance))
        buffer_printf(page, "<tr><td>Writes by capacity, most over least<td>%.2f\n",
                      summary.write_imbalance);
    html_count_row(page, "Requests forwarded", report->counters[CLUSTER_FORWARDED]);
    html_count_row(page, "Requests passed to origins", report->counters[CLUSTER_PASSED]);
    html_count_row(page, "Chunk reads", report->counters[CLUSTER_CHUNK_READS]);
    html_count_row(page, "Decodes", report->counters[CLUSTER_DECODES]);
    html_count_row(page, "Damaged chunks", report->counters[CLUSTER_DAMAGED_CHUNKS]);
    html_count_row(page, "Purges applied", report->coordinator.purges_applied);
    buffer_append_text(page, "</table>\n");
}
