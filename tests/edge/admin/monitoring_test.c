/* What an operator sees: the JSON log, the metrics, the status page and the dashboard. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>

#include "edge/http/proxy/site_metrics.h"
#include "tests/support/etcd.h"
#include "tests/support/http_scenario.h"

static const char *file(const char *name)
{
    return folder_path(scenario_folder(), name);
}

static const char *admin_page(const char *target)
{
    return assert_ran(scenario_run(CURL "http://127.0.0.1:%u%s", scenario.server->admin, target),
                      "")
        ->out;
}

static const struct message *get_on(const char *host)
{
    return ask_raw(scenario_text("GET /a HTTP/1.1\r\nHost: %s\r\n\r\n", host));
}

/* Serves two sites and memcached. The origin of down.test refuses connections; this is its port. */
static uint16_t begin_with_traffic(const char *flags)
{
    uint16_t down = 0;

    (void)loopback_bind(&down);
    scenario_begin_with(
        "--memcached 0 --device-size 32M --devices %s --config %s %s", file("<b>\"\xff"),
        folder_write_text(
            scenario_folder(), "weir.conf",
            scenario_text("[up.test *.up.test]\n[down.test]\norigin = http://127.0.0.1:%u\n",
                          down)),
        flags);
    origin_says("/a", .fields = FRESH, .size = 100);

    assert_reply(get_on("up.test"), 200, "miss");
    await_idle();
    assert_reply(get_on("up.test"), 200, "hit");
    assert_reply(get_on("www.up.test"), 200, "miss");
    assert_reply(get_on("down.test"), 502, "");

    struct http_client *client = client_connect(scenario.server->memcached);
    char replies[sizeof "STORED\r\nVALUE a 0 1\r\nx\r\nEND\r\nRESET\r\n" - 1];
    client_send(client, "set a 0 0 1\r\nx\r\nget a b c\r\nstats reset\r\n");
    assert_true(wire_read(&client->wire, replies, sizeof replies));
    await(metric("weir_site_responses_total{site=\"down.test\",class=\"5xx\"}"));
    return down;
}

static void assert_logged(const char *filter)
{
    struct run run = run_program(NULL, (const char *[]){"jq", "-se", filter, file("log"), NULL});

    if (run.status != 0)
        fail_msg("%s\n%s%s", filter, run.err, scenario_run("cat %s", file("log"))->out);
    run_free(&run);
}

static void the_json_log_tells_what_happened_and_keeps_text_as_text(void **state)
{
    (void)state;

    uint16_t down = begin_with_traffic(
        scenario_text("--access-log %s --log-format json --trust-from 127.0.0.1", file("log")));
    struct page *slow = origin_says("/slow", .size = 10, .holds_head = true);
    struct http_client *client =
        begin_request("GET /slow?q=\"}",
                      "User-Agent: a\",\"status\":0\\\t\xff\r\nX-Forwarded-For: 203.0.113.9\r\n");
    await(slow->requests);
    usleep(50000);
    slow->is_released = true;
    assert_reply(read_reply(client), 200, "");
    client_close(client);
    assert_reply(ask_raw("\x01\"\r\n\r\n"), 400, "");
    server_stop(scenario.server);

    assert_logged("length == 6 and (map(keys_unsorted) | unique | length) == 1");
    assert_logged("all(.time | sub(\"[.][0-9]{3}Z$\"; \"Z\") | fromdate - now | fabs < 600)");
    assert_logged("any(.host == \"up.test\" and .cache == \"hit\" and .bytes == 100 and "
                  ".client == \"127.0.0.1\" and .origin == null and .origin_seconds == null)");
    assert_logged(scenario_text(
        "any(.host == \"www.up.test\" and .site == \"up.test\" and .cache == \"miss\" and "
        ".origin == \"http://127.0.0.1:%u\")",
        scenario.origin->port));
    assert_logged(
        scenario_text("any(.status == 502 and .origin == \"http://127.0.0.1:%u\")", down));
    assert_logged(
        "any(.target == \"/slow?q=\\\"}\" and .status == 200 and .client == \"203.0.113.9\" and "
        ".user_agent == \"a\\\",\\\"status\\\":0\\\\\\t\\u00ff\" and "
        ".origin_seconds >= 0.05 and .duration_seconds >= .origin_seconds)");
    assert_logged("any(.status == 400 and .cache == \"own\" and .site == null)");
}

static void metrics_count_by_site_and_origin_and_survive_a_reload(void **state)
{
    (void)state;

    uint16_t down = begin_with_traffic("");
    const char *up = scenario_text("{origin=\"http://127.0.0.1:%u\"}", scenario.origin->port);
    const char *is_down = scenario_text("weir_origin_up{origin=\"http://127.0.0.1:%u\"} 0\n", down);
    assert_contains(admin_page("/metrics"), is_down);
    assert_int_equal(metric(scenario_text("weir_origin_up%s", up)), 1);
    assert_int_equal(metric(scenario_text("weir_origin_response_seconds_count%s", up)), 2);
    assert_int_equal(metric("weir_memcached_lookups_total{command=\"get\",result=\"miss\"}"), 2);

    folder_write_text(scenario_folder(), "weir.conf", "[new.test]\n[up.test]\n");
    server_signal(scenario.server, SIGHUP);
    server_await_note(scenario.server, "reopened", 2);
    assert_reply(get_on("up.test"), 200, "hit");
    assert_reply(get_on("stranger.test"), 200, "miss");
    await(metric("weir_site_request_duration_seconds_count{site=\"up.test\",source=\"cache\"}") ==
          2);
    assert_int_equal(metric("weir_site_requests_total{site=\"up.test\",result=\"miss\"}"), 2);
    assert_int_equal(metric("weir_site_sent_bytes_total{site=\"up.test\"}"), 400);
    assert_null(strstr(admin_page("/metrics"), "stranger"));
    assert_null(strstr(admin_page("/metrics"), is_down));
}

static void sites_beyond_the_limit_share_one_label(void **state)
{
    struct site_metrics *metrics = site_metrics_new(2);
    struct site_counters total;
    (void)state;

    for (size_t i = 0; i < 2 * (size_t)(MAX_COUNTED_SITES + 7); i++) {
        char name[32];

        snprintf(name, sizeof name, "site%zu", i / 2);
        http_count(&site_metrics_find(metrics, name, i % 2)->http, HTTP_COUNT_HIT, 1);
    }
    assert_string_equal(site_metrics_at(metrics, 999, &total), "site999");
    assert_int_equal(total.http.counts[HTTP_COUNT_HIT], 2);
    assert_string_equal(site_metrics_at(metrics, MAX_COUNTED_SITES, &total), "(other)");
    assert_int_equal(total.http.counts[HTTP_COUNT_HIT], 14);
    assert_null(site_metrics_at(metrics, MAX_COUNTED_SITES + 1, &total));
    site_metrics_free(metrics);
}

static void assert_promtool_says(const char *target, const char *expected)
{
    struct run run =
        run_program(folder_write_text(scenario_folder(), "metrics", admin_page(target)),
                    (const char *[]){"promtool", "check", "metrics", NULL});

    assert_string_equal(run.err, expected);
    assert_int_equal(run.status != 0, *expected != '\0');
    run_free(&run);
}

static void promtool_objects_only_to_two_released_names(void **state)
{
    (void)state;

    (void)begin_with_traffic("");
    assert_promtool_says("/metrics?names=strict", "");
    assert_promtool_says(
        "/metrics",
        "weir_device_read_latency_ns metric names should not contain abbreviated units\n"
        "weir_summary_bytes_written_total metric name should not include type 'summary'\n");
}

static void the_status_page_shows_origins_memcached_space_and_wear(void **state)
{
    (void)state;

    uint16_t down = begin_with_traffic("");
    const char *page = admin_page("/");

    assert_contains(page, scenario_text("127.0.0.1:%u<td class=\"bad\">down<td>1<td>1", down));
    assert_contains(page, scenario_text("127.0.0.1:%u<td>up<td>2<td>0", scenario.origin->port));
    assert_contains(page, "<td>up.test<td>3<td>33.3%");
    assert_contains(page, "<h2>memcached</h2><table>\n<tr><td>Hit ratio<td>33.3%");
    assert_contains(page,
                    scenario_text("max=\"%" PRIu64 "\"></meter>", metric("weir_capacity_bytes")));
    assert_contains(page, "<th>Drive writes a day");
    assert_null(strstr(page, "<b>"));
}

static void every_query_of_the_dashboard_has_an_answer_in_prometheus(void **state)
{
    uint16_t port = 0;
    (void)state;

    struct etcd *etcd = etcd_start();
    scenario_begin_with("--memcached 0 --device-size 32M --devices %s --cluster %s "
                        "--cluster-listen 0",
                        file("device"), etcd->url);
    origin_says("/a", .fields = FRESH, .size = 100);
    assert_int_equal(
        setsockopt(loopback_bind(&port), SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)), 0);

    const char *config = folder_write_text(
        scenario_folder(), "prometheus.yml",
        scenario_text(
            "global: {scrape_interval: 500ms}\n"
            "scrape_configs: [{job_name: weir, static_configs: [{targets: ['127.0.0.1:%u']}]}]\n",
            scenario.server->admin));
    pid_t prometheus =
        daemon_start((const char *[]){"prometheus", "--log.level=error", "--config.file", config,
                                      "--storage.tsdb.path", file("series"), "--web.listen-address",
                                      scenario_text("127.0.0.1:%u", port), NULL},
                     STDERR_FILENO);
    const struct run *run =
        scenario_run("python3 " WEIR_SOURCE_DIR "/tests/edge/admin/dashboard.py " WEIR_SOURCE_DIR
                     "/packaging/grafana-dashboard.json %u %u %u",
                     port, scenario.server->http, scenario.server->memcached);

    kill(prometheus, SIGKILL);
    assert_int_equal(waitpid(prometheus, NULL, 0), prometheus);
    server_stop(scenario.server);
    etcd_free(etcd);
    assert_ran(run, "queries have an answer");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(the_json_log_tells_what_happened_and_keeps_text_as_text),
        scenario_test(metrics_count_by_site_and_origin_and_survive_a_reload),
        cmocka_unit_test(sites_beyond_the_limit_share_one_label),
        scenario_test(promtool_objects_only_to_two_released_names),
        scenario_test(the_status_page_shows_origins_memcached_space_and_wear),
        scenario_test(every_query_of_the_dashboard_has_an_answer_in_prometheus),
    };
    return scenarios_run(tests);
}
