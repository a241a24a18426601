/* What the admin listener shows of a cluster, from reports that the tests make up. */
#include <stdio.h>

#include "edge/admin/cluster_pages.h"
#include "tests/support/http_scenario.h"

#define HOSTILE "<b>\"\\\n\xff"

static struct cluster_report report;

/* Four members and an absent node. The last member has twice the capacity of the others, leads
 * nothing, and holds all parity. */
static void make_report(void)
{
    static const struct node nodes[] = {{"10.0.0.1:7000", 1000, 0},
                                        {"10.0.0.9:7000", 1000, 1700000000},
                                        {"10.0.0.2:7000", 1000, 0},
                                        {"[::1]:7000", 1000, 0},
                                        {HOSTILE, 2000, 0}};
    struct placement *placement = &report.map.placement;

    report = (struct cluster_report){
        .id = "10.0.0.1:7000",
        .state = NODE_ACTIVE,
        .reaches_etcd = true,
        .counters = {[CLUSTER_DECODES] = 17},
        .coordinator = {.publisher = "10.0.0.2:7000",
                        .member_count = 5,
                        .members = {{HOSTILE, 1000, 0},
                                    {"not in the map yet", 1, 9},
                                    {"[::1]:7000", 600, 3},
                                    {"10.0.0.2:7000", 400, 0},
                                    {"10.0.0.1:7000", 500, 1}}},
        .settled_version = 7,
        .is_silent = {[3] = true},
    };
    placement->version = 7;
    placement->node_count = COUNT_OF(nodes);
    memcpy(placement->nodes, nodes, sizeof nodes);
    for (size_t i = 0; i < BUCKETS; i++)
        placement->buckets[i] = i % 4 ? (struct bucket){.slots = {0, 2, 3}, .parity = 4}
                                      : (struct bucket){.slots = {2, 3, 0}, .parity = 4};
}

static void make_report_without_etcd(void)
{
    report = (struct cluster_report){.id = "10.0.0.1:7000",
                                     .state = NODE_JOINING,
                                     .coordinator = {.etcd_failures = 2, .etcd_error = HOSTILE}};
}

static const char *page_of(void (*write)(const struct cluster_report *, struct buffer *))
{
    struct buffer page = {0};

    write(&report, &page);
    assert_non_null(buffer_string(&page));

    const char *text = scenario_text("%s", page.data);
    buffer_free(&page);
    return text;
}

static void assert_accepts(const char *page, const char *const *command)
{
    struct run run = run_program(folder_write_text(scenario_folder(), "page", page), command);

    if (run.status != 0)
        fail_msg("%s: %s%s", command[2], run.err, page);
    run_free(&run);
}

static void assert_json(const char *filter)
{
    assert_accepts(page_of(cluster_write_json), (const char *[]){"jq", "-e", filter, NULL});
}

static void json_has_members_balance_decodes_and_purge_lag(void **state)
{
    (void)state;
    make_report();
    assert_json(".id == \"10.0.0.1:7000\" and .state == \"active\" and .members[0] == "
                "{id: .id, address: .id, state: \"active\", capacity_bytes: 1000, "
                "bytes_written: 500, purge_lag: 1, leads: 96, slots: 128, parity: 0}");
    assert_json("(.members | map(.state)) == [\"active\", \"active\", \"silent\", \"active\"] and "
                ".absent == [{id: \"10.0.0.9:7000\", since: 1700000000}]");
    assert_json(
        ".members[3] | .id == \"<b>\\\"\\\\\\n\\ufffd\" and .parity == 128 and .slots == 0");
    assert_json(".write_imbalance == 1.5 and .purge_lag == 3 and .counters.decodes == 17 and "
                ".etcd == {reachable: true, failures: 0, error: null}");

    report.settled_version--;
    report.coordinator.members[0].bytes_written = 0;
    assert_json(".members[0].state == \"joining\" and .write_imbalance == null");

    make_report_without_etcd();
    assert_json(".members == [] and .write_imbalance == null and .map.publisher == null and "
                "(.etcd.error | startswith(\"<b>\\\"\"))");
}

static void metrics_name_each_member_and_satisfy_promtool(void **state)
{
    static const char *const promtool[] = {"promtool", "check", "metrics", NULL};
    static const char *const lines[] = {
        "\nweir_cluster_members 4\n",
        "\nweir_cluster_state{state=\"active\"} 1\n",
        "\nweir_cluster_state{state=\"passing\"} 0\n",
        "\nweir_cluster_decodes_total 17\n",
        "\nweir_cluster_write_imbalance 1.5",
        "\nweir_cluster_member_up{member=\"10.0.0.1:7000\"} 1\n",
        "\nweir_cluster_member_up{member=\"10.0.0.9:7000\"} 0\n",
        "\nweir_cluster_member_up{member=\"[::1]:7000\"} 0\n",
        "\nweir_cluster_member_buckets{member=\"10.0.0.2:7000\",role=\"lead\"} 32\n",
        "\nweir_cluster_member_written_bytes_total{member=\"10.0.0.2:7000\"} 400\n",
        "\nweir_cluster_member_purge_lag{member=\"[::1]:7000\"} 3\n",
    };

    (void)state;
    make_report();
    const char *page = page_of(cluster_write_metrics);
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        assert_contains(page, lines[i]);
    assert_accepts(page, promtool);

    make_report_without_etcd();
    assert_contains(page_of(cluster_write_metrics), "\nweir_cluster_etcd_up 0\n");
    assert_accepts(page_of(cluster_write_metrics), promtool);
}

static void the_status_page_keeps_ids_and_errors_as_text(void **state)
{
    (void)state;
    make_report();
    const char *page = page_of(cluster_write_status);
    assert_contains(page, "<td>10.0.0.1:7000<td>active<td>75%<td>100%<td>0%");
    assert_contains(page, "<td>[::1]:7000<td class=\"bad\">silent");
    assert_contains(page, "<td>10.0.0.9:7000<td class=\"bad\">absent");
    assert_contains(page, "most over least<td>1.50");
    assert_contains(page, "Decodes<td>17");
    assert_null(strstr(page, "<b>"));

    make_report_without_etcd();
    assert_contains(page_of(cluster_write_status), "cannot reach etcd: &#60;b&#62;");
}

static void a_joining_node_is_unhealthy_only_briefly_and_while_etcd_works(void **state)
{
    (void)state;
    make_report_without_etcd();
    assert_false(cluster_is_about_to_join(&report, 0));

    /* When etcd returns, all nodes join at once. */
    report.reaches_etcd = true;
    assert_false(cluster_is_about_to_join(&report, 0));

    report.coordinator.etcd_failures = 0;
    assert_true(cluster_is_about_to_join(&report, 0));
    assert_false(cluster_is_about_to_join(&report, JOIN_WAIT_MS));
    for (report.state = NODE_ACTIVE; report.state <= NODE_PASSING; report.state++)
        assert_false(cluster_is_about_to_join(&report, 0));
}

static void a_server_without_a_cluster_shows_none(void **state)
{
    (void)state;
    scenario_begin();

    const char *curl = scenario_text(CURL "-i http://127.0.0.1:%u", scenario.server->admin);
    assert_contains(assert_ran(scenario_run("%s/cluster", curl), " 404 ")->out, "in no cluster");
    assert_null(strstr(assert_ran(scenario_run("%s/metrics", curl), " 200 ")->out, "weir_cluster"));
    assert_null(strstr(assert_ran(scenario_run("%s/", curl), " 200 ")->out, "Cluster"));
    assert_null(strstr(assert_ran(scenario_run("%s/health", curl), "\nok\n")->out, "cluster"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(json_has_members_balance_decodes_and_purge_lag),
        scenario_test(metrics_name_each_member_and_satisfy_promtool),
        scenario_test(the_status_page_keeps_ids_and_errors_as_text),
        scenario_test(a_joining_node_is_unhealthy_only_briefly_and_while_etcd_works),
        scenario_test(a_server_without_a_cluster_shows_none),
    };

    return scenarios_run(tests);
}
