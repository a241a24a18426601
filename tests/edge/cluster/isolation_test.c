/* Nodes lose etcd or each other. */
#include "tests/support/cluster_scenario.h"

#define FLAGS SMALL_NODE "--purge-from 127.0.0.1 "

enum { NODES = 4, FILES = 24 };

static void begin(void)
{
    cluster_scenario_begin(.nodes = NODES, .flags = FLAGS, .has_peer_links = true);
}

static void lose_etcd(const char *expected_state)
{
    etcd_kill(cluster->etcd);
    for (unsigned node = 0; node < NODES; node++)
        testbed_await_state(cluster, node, expected_state);
}

static void return_etcd(void)
{
    etcd_start_again(cluster->etcd);
    testbed_await_members(cluster);
}

/* A purge gets 202 while a member that is away still has its lease. A node that has lately regained
 * etcd also waits for those of its last map. */
static void purge_until_confirmed(unsigned node, const struct file_set *files)
{
    unsigned status = 202;

    for (unsigned tries = 0; tries < 30 && status == 202; tries++)
        status = purge_by_tag(node, files)->status;
    assert_int_equal(status, 200);
}

static void without_etcd_hits_go_on_and_purges_that_need_it_get_503(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    struct file_set posted = cached_files("b", FILES);
    lose_etcd("isolated");
    assert_all_hit(&files);
    assert_reply(purge_by_tag(0, &files), 503, "");
    assert_reply(purge_by_prefix(1, &files), 503, "");
    assert_reply(ask_at(2, "PURGE *", ""), 503, "");

    struct file_set fresh = fetched_files("c", FILES);
    assert_all_hit(&fresh);
    change_files(&posted);
    post_to_each_url(&posted);

    /* A node that starts now cannot know what it has missed, and its peers cover for it. */
    testbed_kill(cluster, 3);
    testbed_start(cluster, 3);
    testbed_await_state(cluster, 3, "joining");
    assert_int_equal(assert_current_at(0, &files), 0);
    assert_int_equal(assert_current_at(3, &files), FILES);

    return_etcd();
    assert_all_hit(&files);
    assert_all_hit(&fresh);
    assert_current(&posted);
}

static void node_cut_from_etcd_alone_serves_nothing_purged(void **state)
{
    (void)state;
    begin();
    struct file_set by_tag = cached_files("a", FILES);
    struct file_set by_url = cached_files("b", FILES);
    struct file_set spared = cached_files("c", FILES);
    testbed_cut_from_etcd(cluster, 0, RELAY_REFUSING);
    testbed_await_members(cluster);

    change_files(&by_tag);
    change_files(&by_url);
    purge_until_confirmed(1, &by_tag);
    purge_each_url(&by_url);
    assert_current_at(0, &by_tag);
    assert_current_at(0, &by_url);
    testbed_await_state(cluster, 0, "passing");
    assert_reply(purge_by_tag(0, &spared), 503, "");

    /* It cannot tell peers that refuse it from peers that are dead. */
    testbed_cut_from_peers(cluster, 0, RELAY_REFUSING);
    for (unsigned i = 0; i < 3; i++) {
        usleep(400 * 1000);
        assert_current_at(0, &by_tag);
    }

    testbed_cut_from_peers(cluster, 0, RELAY_OPEN);
    testbed_cut_from_etcd(cluster, 0, RELAY_OPEN);
    testbed_await_members(cluster);
    assert_current(&by_tag);
    assert_current(&by_url);
    assert_all_hit(&spared);
}

static void two_nodes_that_are_cut_off_do_not_vouch_for_each_other(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", 2 * FILES);
    for (unsigned node = 0; node < 2; node++)
        testbed_cut_from_etcd(cluster, node, RELAY_REFUSING);
    for (unsigned node = 2; node < NODES; node++)
        testbed_cut_from_peers(cluster, node, RELAY_REFUSING);

    change_files(&files);
    purge_until_confirmed(2, &files);
    assert_current_at(0, &files);
    assert_current_at(1, &files);

    for (unsigned node = 0; node < NODES; node++) {
        testbed_cut_from_etcd(cluster, node, RELAY_OPEN);
        testbed_cut_from_peers(cluster, node, RELAY_OPEN);
    }
    testbed_await_members(cluster);
    assert_current(&files);
}

static void node_cut_from_its_peers_alone_answers_and_hears_purges(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    testbed_cut_from_peers(cluster, 0, RELAY_REFUSING);
    assert_int_equal(assert_current_at(1, &files), 0);
    assert_current_at(0, &files);

    change_files(&files);
    purge_each_url(&files);
    assert_current_at(0, &files);
    assert_current_at(1, &files);

    testbed_cut_from_peers(cluster, 0, RELAY_OPEN);
    testbed_await_members(cluster);
    assert_current(&files);
}

static void purge_is_not_forgotten_when_etcd_loses_its_data(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    lose_node(0);
    change_files(&files);
    purge_until_confirmed(1, &files);

    etcd_kill(cluster->etcd);
    etcd_wipe(cluster->etcd);
    etcd_start_again(cluster->etcd);
    return_node(0);
    assert_all_miss(&files);

    /* The new log's revisions are lower than those that the nodes had applied. */
    testbed_await_idle(cluster);
    change_files(&files);
    assert_reply(purge_by_tag(2, &files), 200, "");
    assert_all_miss(&files);
}

static void with_pass_no_hit_is_served_once_the_lease_is_over(void **state)
{
    (void)state;
    cluster_scenario_begin(.nodes = NODES, .flags = FLAGS "--cluster-isolated pass");
    struct file_set files = cached_files("a", FILES);
    lose_etcd("passing");
    assert_all_miss(&files);
    assert_all_miss(&files);

    return_etcd();
    assert_all_hit(&files);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(without_etcd_hits_go_on_and_purges_that_need_it_get_503),
        cluster_test(node_cut_from_etcd_alone_serves_nothing_purged),
        cluster_test(two_nodes_that_are_cut_off_do_not_vouch_for_each_other),
        cluster_test(node_cut_from_its_peers_alone_answers_and_hears_purges),
        cluster_test(purge_is_not_forgotten_when_etcd_loses_its_data),
        cluster_test(with_pass_no_hit_is_served_once_the_lease_is_over),
    };

    return cluster_scenarios_run(tests);
}
