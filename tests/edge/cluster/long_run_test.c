/* What shows only with time or load: logs that turn over, long downloads, many connections. */
#include "edge/http/store/store_writer.h"
#include "tests/support/cluster_scenario.h"

enum { NODES = 4, FILES = 16 };

static uint64_t least_written(void)
{
    uint64_t least = UINT64_MAX;

    for (unsigned node = 0; node < NODES; node++) {
        uint64_t written = testbed_metric(cluster, node, "weir_flash_bytes_written_total");

        least = MIN(least, written);
    }
    return least;
}

/* The leads have them in DRAM all the while, so only a renewal writes them to the others again. */
static void hot_files_keep_their_redundancy_while_the_logs_turn_over(void **state)
{
    (void)state;
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE "--memory 64M --hot-memory 64M "
                                                               "--device-size 16M --admission all");
    origin_says("/filler", .fields = FRESH, .size = 900 * KIB);
    struct file_set files = cached_files("a", FILES);

    for (unsigned i = 0;
         !testbed_total(cluster, "weir_cluster_renewals_total") || least_written() < 24 * MIB;) {
        assert_true(i < 1000);
        for (unsigned file = 0; file < FILES; file++)
            assert_reply(get_at(file, file_path(&files, file), ""), 200, "weir; hit");
        for (unsigned end = i + 4; i < end; i++)
            assert_reply(get_at(i, scenario_text("/filler?%u", i), ""), 200, "miss");
    }

    /* A renewal writes too, and so may evict another file's replica. */
    for (unsigned round = 0; assert_current(&files); round++)
        assert_true(round < 10);
    assert_true(testbed_total(cluster, "weir_cluster_renewals_total") >= FILES);
    testbed_await_idle(cluster);
    testbed_kill(cluster, 1);
    assert_true(assert_current(&files) <= 1);
}

static void download_outlasts_a_new_version(void **state)
{
    enum { SIZE = 24 << 20 };

    (void)state;
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE);
    origin_says("/a", .fields = FRESH, .size = SIZE, .has_no_validator = true);
    assert_reply(get_at(0, "/a", ""), 200, "stored");
    testbed_await_idle(cluster);

    struct http_client *slow = begin_request("GET /a", "");
    assert_contains(read_reply_until(slow, 1)->head, "weir; hit");
    origin_says("/a", .fields = FRESH, .size = SIZE, .has_no_validator = true, .version = 2);
    assert_int_equal(get_at(1, "/a", "Cache-Control: no-cache\r\n")->version, 2);
    testbed_await_idle(cluster);
    assert_int_equal(assert_reply(read_reply(slow), 200, "")->version, 1);
    client_close(slow);
}

static void peers_do_not_take_the_connections_of_clients(void **state)
{
    enum { CLIENTS = 12 };
    struct http_client *clients[NODES][CLIENTS];

    (void)state;
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE "--max-connections 20");
    struct page *page = origin_says("/a", .fields = FRESH, .size = 100, .holds_head = true);
    for (unsigned node = 0; node < NODES; node++) {
        talk_to(node);
        for (unsigned i = 0; i < CLIENTS; i++)
            clients[node][i] = begin_request("GET /a", "");
    }
    await(page->requests);
    usleep(200 * 1000);
    page->is_released = true;

    for (unsigned node = 0; node < NODES; node++) {
        for (unsigned i = 0; i < CLIENTS; i++) {
            assert_reply(read_reply(clients[node][i]), 200, "");
            client_close(clients[node][i]);
        }
        assert_hit_at(node, "/a", "");
    }
    assert_int_equal(testbed_total(cluster, "weir_cluster_passed_requests_total"), 0);
}

/* The cut outlasts the five seconds after which a request to a peer is given up. */
static void member_that_hangs_is_not_asked_until_it_answers(void **state)
{
    (void)state;
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE, .has_peer_links = true);
    struct file_set files = cached_files("a", 2 * FILES);
    testbed_cut_from_peers(cluster, 0, RELAY_SILENT);
    assert_int_equal(assert_current_at(1, &files), 0);
    await(strstr(testbed_page(cluster, 1, "/cluster"), "\"silent\""));

    /* Each request that was sent to it would fail, and be counted. */
    sleep(6);
    uint64_t failures = testbed_metric(cluster, 1, "weir_cluster_peer_failures_total");
    struct file_set fresh = {"b", 2 * FILES, 0};
    change_files(&fresh);
    assert_int_equal(assert_current_at(1, &fresh), fresh.count);
    testbed_await_idle(cluster);
    assert_int_equal(testbed_metric(cluster, 1, "weir_cluster_peer_failures_total"), failures);

    testbed_cut_from_peers(cluster, 0, RELAY_OPEN);
    await(!strstr(testbed_page(cluster, 1, "/cluster"), "\"silent\""));
}

static uint64_t stamp_at_a_start(weir *cache, bool enters_cluster)
{
    struct store_writer *store = calloc(1, sizeof *store);
    struct name url = {"pa/", 3, 2};

    assert_non_null(store);
    assert_int_equal(store_writer_init(store, cache, 0), 0);
    if (enters_cluster)
        assert_int_equal(store_enter_cluster(store), 0);

    uint64_t stamp = store_url_stamp(store, &url);
    store_writer_close(store);
    free(store);
    return stamp;
}

/* In between, it was not told of the purges of URLs that it had no claim on. */
static void what_was_stored_outside_a_cluster_does_not_outlast_one(void **state)
{
    weir *cache = NULL;

    (void)state;
    assert_int_equal(weir_open(NULL, &cache), 0);
    for (unsigned round = 0; round < 2; round++) {
        uint64_t before = stamp_at_a_start(cache, false);

        assert_int_equal(stamp_at_a_start(cache, false), before);
        (void)stamp_at_a_start(cache, true);
        assert_int_not_equal(stamp_at_a_start(cache, false), before);
    }
    assert_int_equal(weir_close(cache), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(hot_files_keep_their_redundancy_while_the_logs_turn_over),
        cluster_test(download_outlasts_a_new_version),
        cluster_test(peers_do_not_take_the_connections_of_clients),
        cluster_test(member_that_hangs_is_not_asked_until_it_answers),
        cmocka_unit_test(what_was_stored_outside_a_cluster_does_not_outlast_one),
    };

    return cluster_scenarios_run(tests);
}
