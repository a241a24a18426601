/* Nodes die, pause, leave, join and return, and the cluster keeps its hits. */
#include "tests/support/cluster_scenario.h"

enum { NODES = 4, FILES = 32 };

/* Without hot rows in DRAM, each hit of a large file needs its chunks. */
static void begin(void)
{
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE "--hot-memory 0");
}

/* A node that has no map yet knows nobody to forward to. It need not have joined. */
static void await_map(unsigned node)
{
    await(strstr(testbed_page(cluster, node, "/cluster"), cluster->nodes[(node + 1) % NODES].id));
}

static void every_hit_survives_the_kill_of_each_node_in_turn(void **state)
{
    uint64_t decodes = 0;

    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);

    /* From the second turn on, this needs the chunks of the nodes that have returned. */
    for (unsigned node = 0; node < NODES; node++) {
        testbed_sync(cluster);
        testbed_kill(cluster, node);
        decodes -= testbed_total(cluster, "weir_cluster_decodes_total");
        assert_all_hit(&files);
        decodes += testbed_total(cluster, "weir_cluster_decodes_total");

        /* The first lease lapses by itself. */
        if (node > 0)
            testbed_end_lease(cluster, node);
        testbed_await_members(cluster);
        assert_all_hit(&files);

        return_node(node);
        assert_all_hit(&files);
    }
    assert_true(decodes >= FILES / 2);
}

static void what_is_fetched_while_a_node_is_dead_hits_then_and_later(void **state)
{
    (void)state;
    begin();
    testbed_kill(cluster, 1);
    struct file_set before_lapse = fetched_files("a", FILES);
    assert_all_hit(&before_lapse);

    testbed_end_lease(cluster, 1);
    testbed_await_members(cluster);
    struct file_set after_lapse = cached_files("b", FILES);
    assert_all_hit(&before_lapse);
    assert_all_hit(&after_lapse);

    return_node(1);
    assert_all_hit(&before_lapse);
    assert_all_hit(&after_lapse);
}

static void node_that_restarts_within_its_lease_returns_warm(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    testbed_kill(cluster, 2);
    testbed_start(cluster, 2);
    await_map(2);
    assert_all_hit(&files);

    testbed_await_members(cluster);
    lose_node(3);
    assert_all_hit(&files);
    return_node(3);
}

static void paused_node_is_read_around(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    testbed_pause(cluster, 0);
    uint64_t hedged = testbed_total(cluster, "weir_cluster_hedged_reads_total");
    assert_all_hit(&files);
    assert_true(testbed_total(cluster, "weir_cluster_hedged_reads_total") > hedged);

    (void)fetched_files("b", FILES / 4);

    testbed_resume(cluster, 0);
    testbed_await_members(cluster);
    assert_all_hit(&files);
}

static void rolling_restart_loses_nothing(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    for (unsigned node = 0; node < NODES; node++) {
        testbed_stop(cluster, node);
        assert_all_hit(&files);
        testbed_start(cluster, node);
        await_map(node);
        assert_all_hit(&files);
        testbed_await_members(cluster);
    }
    assert_all_hit(&files);
}

static void whole_cluster_returns_warm(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    for (unsigned node = 0; node < NODES; node++)
        testbed_stop(cluster, node);
    for (unsigned node = 0; node < NODES; node++)
        testbed_start(cluster, node);
    testbed_await_members(cluster);
    assert_all_hit(&files);
}

static void with_two_nodes_lost_files_miss_once_and_are_stored_again(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    testbed_kill(cluster, 0);
    testbed_kill(cluster, 1);
    testbed_end_lease(cluster, 0);
    testbed_end_lease(cluster, 1);
    testbed_await_members(cluster);

    assert_true(assert_current(&files) >= FILES / 2);
    assert_all_hit(&files);
    testbed_start(cluster, 0);
    return_node(1);
    assert_current(&files);
}

/* A node that returns has the head and chunks of a version that was replaced without a purge. */
static void chunks_of_two_versions_are_never_joined(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    testbed_kill(cluster, 0);
    change_files(&files);
    for (unsigned i = 0; i < FILES; i++)
        assert_int_equal(get_at(i, file_path(&files, i), "Cache-Control: no-cache\r\n")->version,
                         2);
    testbed_await_idle(cluster);

    testbed_end_lease(cluster, 0);
    return_node(0);
    testbed_kill(cluster, 1);
    for (unsigned i = 0; i < 2 * FILES; i++) {
        const struct message *reply = get_at(i, file_path(&files, i % FILES), "");

        assert_reply(reply, 200, scenario_text("ETag: \"v%u\"", reply->version));
        assert_int_equal(reply->size, file_size(i % FILES));
    }

    testbed_end_lease(cluster, 1);
    return_node(1);
}

/* The lead is the one node that does not forward the request. */
static unsigned find_lead(const char *path)
{
    for (unsigned node = 0; node < NODES; node++) {
        talk_to(node);
        uint64_t forwarded = metric("weir_cluster_forwarded_requests_total");

        assert_reply(ask(scenario_text("HEAD %s", path), ""), 200, "");
        if (metric("weir_cluster_forwarded_requests_total") == forwarded)
            return node;
    }
    fail_msg("every node forwards %s", path);
    return 0;
}

static void download_from_the_lead_goes_on_when_another_holder_dies(void **state)
{
    enum { SIZE = 16 * MIB };

    (void)state;
    begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = SIZE);
    assert_reply(get("/a", ""), 200, "");
    testbed_await_idle(cluster);

    unsigned lead = find_lead("/a");
    unsigned victim = (lead + 1) % NODES;
    struct http_client *client = begin_request("GET /a", "");
    read_reply_until(client, 1);
    testbed_kill(cluster, victim);
    assert_int_equal(assert_reply(read_reply(client), 200, "hit")->size, SIZE);
    assert_int_equal(page->requests, 1);

    testbed_end_lease(cluster, victim);
    return_node(victim);
}

static void every_hit_survives_a_join_and_a_leave(void **state)
{
    (void)state;
    begin();
    struct file_set early = cached_files("a", FILES);
    unsigned newcomer = testbed_add(cluster, "");
    await_map(newcomer);
    assert_all_hit(&early);
    testbed_await_members(cluster);
    assert_all_hit(&early);

    struct file_set late = cached_files("b", FILES);
    assert_true(testbed_metric(cluster, newcomer, "weir_set_bytes_total") > 0);
    testbed_stop(cluster, newcomer);
    assert_all_hit(&late);
    testbed_await_members(cluster);
    assert_all_hit(&early);
    assert_all_hit(&late);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(every_hit_survives_the_kill_of_each_node_in_turn),
        cluster_test(what_is_fetched_while_a_node_is_dead_hits_then_and_later),
        cluster_test(node_that_restarts_within_its_lease_returns_warm),
        cluster_test(paused_node_is_read_around),
        cluster_test(rolling_restart_loses_nothing),
        cluster_test(whole_cluster_returns_warm),
        cluster_test(with_two_nodes_lost_files_miss_once_and_are_stored_again),
        cluster_test(chunks_of_two_versions_are_never_joined),
        cluster_test(download_from_the_lead_goes_on_when_another_holder_dies),
        cluster_test(every_hit_survives_a_join_and_a_leave),
    };

    return cluster_scenarios_run(tests);
}
