/* Purges of every kind reach all nodes, those that are away too. */
#include <signal.h>

#include "tests/support/cluster_scenario.h"

enum { NODES = 5, FILES = 16 };

/* The nodes that are away. */
enum { KILLED, PAUSED, CUT_OFF, FIRST_PRESENT };

/* Each kind of purge has files of its own, so that none can hide the failure of another. */
struct targets {
    struct file_set by_url;
    struct file_set by_tag;
    struct file_set by_prefix;
    struct file_set by_post;
    struct file_set spared;
};

static void begin(void)
{
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE "--purge-from 127.0.0.1",
                           .has_peer_links = true);
}

static struct targets cached_targets(void)
{
    struct targets targets = {
        fetched_files("url", FILES),    fetched_files("tag", FILES),
        fetched_files("prefix", FILES), fetched_files("post", FILES),
        fetched_files("spared", FILES),
    };

    testbed_sync(cluster);
    return targets;
}

static void change_and_purge(struct targets *targets)
{
    change_files(&targets->by_url);
    change_files(&targets->by_tag);
    change_files(&targets->by_prefix);
    change_files(&targets->by_post);

    post_to_each_url(&targets->by_post);
    purge_each_url(&targets->by_url);
    assert_reply(purge_by_tag(FIRST_PRESENT, &targets->by_tag), 200, "");
    assert_reply(purge_by_prefix(FIRST_PRESENT + 1, &targets->by_prefix), 200, "");
}

static void assert_purged_at(unsigned node, const struct targets *targets)
{
    assert_current_at(node, &targets->by_url);
    assert_current_at(node, &targets->by_tag);
    assert_current_at(node, &targets->by_prefix);
    assert_current_at(node, &targets->by_post);
}

static void send_away(void)
{
    testbed_kill(cluster, KILLED);
    testbed_pause(cluster, PAUSED);
    testbed_cut_from_etcd(cluster, CUT_OFF, RELAY_SILENT);
    testbed_cut_from_peers(cluster, CUT_OFF, RELAY_SILENT);
}

static void bring_back(void)
{
    testbed_resume(cluster, PAUSED);
    testbed_cut_from_etcd(cluster, CUT_OFF, RELAY_OPEN);
    testbed_cut_from_peers(cluster, CUT_OFF, RELAY_OPEN);
    return_node(KILLED);
}

static void each_kind_purges_what_it_names_and_no_more(void **state)
{
    (void)state;
    begin();
    struct targets targets = cached_targets();
    change_and_purge(&targets);
    assert_purged_at(0, &targets);
    assert_all_hit(&targets.by_url);
    assert_all_hit(&targets.by_tag);
    assert_all_hit(&targets.spared);

    change_files(&targets.spared);
    assert_reply(ask_at(1, "PURGE *", ""), 200, "");
    assert_all_miss(&targets.spared);
    assert_all_hit(&targets.spared);
}

static void post_invalidates_for_every_node_before_its_answer(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", FILES);
    origin_says("/form", .status = 201, .fields = "Location: /a/1\r\n");
    change_files(&files);
    for (unsigned i = 0; i < FILES; i++) {
        if (i == 1)
            assert_reply(ask_at(i, "POST /form", "Content-Length: 0\r\n"), 201, "");
        else
            assert_reply(ask_at(i, scenario_text("POST /a/%u", i), "Content-Length: 0\r\n"), 200,
                         "");
        assert_int_equal(assert_reply(get_at(i + 1, file_path(&files, i), ""), 200, "")->version,
                         2);
    }
}

static void purge_reaches_the_replica_that_takes_over(void **state)
{
    (void)state;
    begin();
    struct targets targets = cached_targets();
    change_and_purge(&targets);
    lose_node(0);
    assert_purged_at(1, &targets);
    assert_all_hit(&targets.spared);
    return_node(0);
}

static void fetch_that_began_before_a_purge_is_neither_joined_nor_stored(void **state)
{
    static const char *const purges[][2] = {
        {NULL, ""}, {"PURGE /", "Surrogate-Key: a\r\n"}, {"PURGE /a/*", ""}, {"PURGE *", ""}};

    (void)state;
    begin();
    for (unsigned i = 0; i < 4 * COUNT_OF(purges); i++) {
        const char *path = scenario_text("/a/%u", i);
        uint64_t size = i % 2 ? 5000 : MIB + 5000;
        struct page *old = origin_says(path, .fields = FRESH "Surrogate-Key: a\r\n", .size = size,
                                       .holds_head = i % 4 < 2, .holds_at = size - 100);

        talk_to(i);
        struct http_client *slow = begin_request(scenario_text("GET %s", path), "");
        await(old->requests == 1);
        origin_says(path, .fields = FRESH "Surrogate-Key: a\r\n", .size = size, .version = 2);
        assert_reply(ask_at(i + 1, i < 4 ? scenario_text("PURGE %s", path) : purges[i / 4][0],
                            purges[i / 4][1]),
                     200, "");

        /* A request may wait for the old fetch's head, to learn that it is purged. */
        talk_to(i + 2);
        struct http_client *later = begin_request(scenario_text("GET %s", path), "");
        old->is_released = old->script.holds_head;
        assert_int_equal(assert_reply(read_reply(later), 200, "")->version, 2);
        old->is_released = true;
        assert_reply(read_reply(slow), 200, "");
        assert_int_equal(assert_hit_at(i + 3, path, "")->version, 2);
    }
}

static void purges_reach_nodes_that_were_killed_paused_or_cut_off(void **state)
{
    struct http_client *waiting[FILES];

    (void)state;
    begin();
    struct targets targets = cached_targets();
    send_away();
    testbed_await_members(cluster);
    change_and_purge(&targets);
    assert_purged_at(CUT_OFF, &targets);

    /* The paused node finds these requests before it can have heard of the purges. */
    for (unsigned i = 0; i < FILES; i++) {
        waiting[i] = client_connect(cluster->nodes[PAUSED].http_port);
        send_request(waiting[i], scenario_text("GET /%s/%u", i % 4 < 2 ? "tag" : "url", i), "");
    }
    bring_back();
    for (unsigned i = 0; i < FILES; i++)
        assert_int_equal(assert_reply(read_reply(waiting[i]), 200, "")->version, 2);

    assert_purged_at(KILLED, &targets);
    assert_all_hit(&targets.spared);
}

static void purge_that_members_do_not_confirm_gets_202_with_their_names(void **state)
{
    (void)state;
    begin();
    struct file_set files = cached_files("a", 2 * FILES);
    change_files(&files);

    /* On a slow machine a lease may lapse before the answer, and its node is then not named. */
    unsigned named = 0;
    for (unsigned tries = 0; named != FIRST_PRESENT; tries++) {
        assert_true(tries < 5);
        send_away();
        const struct message *reply = ask_at(FIRST_PRESENT, "PURGE *", "");

        named = 0;
        for (unsigned node = 0; node < FIRST_PRESENT; node++)
            named += strstr(reply->text, cluster->nodes[node].id) != NULL;
        assert_null(strstr(reply->text, cluster->nodes[FIRST_PRESENT].id));
        assert_reply(reply, named ? 202 : 200, "");
        bring_back();
    }

    /* The log is applied in order, so a later purge's 200 confirms this one too. */
    assert_reply(ask_at(0, "PURGE /other/*", ""), 200, "");
    assert_all_miss(&files);
}

/* A URL's purge does not go to a node that has stopped standing in for another. */
static void node_that_stands_in_again_has_nothing_from_before(void **state)
{
    (void)state;
    begin();
    testbed_stop(cluster, 0);
    testbed_await_members(cluster);
    struct file_set files = cached_files("a", 3 * FILES);

    return_node(0);
    change_files(&files);
    purge_each_url(&files);

    testbed_stop(cluster, 0);
    testbed_await_members(cluster);
    assert_all_miss(&files);
    return_node(0);
}

/* The node that has the POSTs is stopping too, and a holder is gone before they are answered. */
static void post_that_ends_during_a_restart_still_invalidates(void **state)
{
    struct http_client *clients[2 * FILES];
    struct page *pages[2 * FILES];

    (void)state;
    begin();
    struct file_set files = cached_files("a", 2 * FILES);
    talk_to(0);
    for (unsigned i = 0; i < 2 * FILES; i++) {
        pages[i] = origin_says(file_path(&files, i), .holds_head = true);
        clients[i] = begin_request(scenario_text("POST /a/%u", i), "Content-Length: 0\r\n");
        await(pages[i]->requests);
    }

    change_files(&files);
    server_signal(cluster->nodes[0].server, SIGTERM);
    testbed_stop(cluster, 1);
    mock_origin_release(scenario.origin);
    for (unsigned i = 0; i < 2 * FILES; i++) {
        assert_reply(read_reply(clients[i]), 200, "");
        client_close(clients[i]);
    }
    server_wait(cluster->nodes[0].server);

    testbed_start(cluster, 0);
    return_node(1);
    assert_current(&files);
}

/* The POSTs are answered once the holder has confirmed, or has lost its lease. */
static void paused_holder_serves_nothing_that_an_answered_post_has_changed(void **state)
{
    struct http_client *waiting[2 * FILES];

    (void)state;
    begin();
    struct file_set files = cached_files("a", 2 * FILES);
    talk_to(PAUSED);
    for (unsigned i = 0; i < 2 * FILES; i++) {
        waiting[i] = begin_request(scenario_text("GET /a/%u", i), "");
        assert_reply(read_reply(waiting[i]), 200, "");
    }

    testbed_pause(cluster, PAUSED);
    change_files(&files);
    post_to_each_url(&files);
    for (unsigned i = 0; i < 2 * FILES; i++)
        send_request(waiting[i], scenario_text("GET /a/%u", i), "");
    testbed_resume(cluster, PAUSED);
    for (unsigned i = 0; i < 2 * FILES; i++)
        assert_int_equal(assert_reply(read_reply(waiting[i]), 200, "")->version, 2);
}

static void purge_outlasts_the_kill_of_all_nodes(void **state)
{
    (void)state;
    begin();
    struct targets targets = cached_targets();
    change_and_purge(&targets);
    for (unsigned node = 0; node < NODES; node++)
        testbed_kill(cluster, node);
    for (unsigned node = 0; node < NODES; node++) {
        testbed_end_lease(cluster, node);
        testbed_start(cluster, node);
    }
    testbed_await_members(cluster);
    assert_purged_at(0, &targets);
    assert_all_hit(&targets.spared);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(each_kind_purges_what_it_names_and_no_more),
        cluster_test(post_invalidates_for_every_node_before_its_answer),
        cluster_test(purge_reaches_the_replica_that_takes_over),
        cluster_test(fetch_that_began_before_a_purge_is_neither_joined_nor_stored),
        cluster_test(purges_reach_nodes_that_were_killed_paused_or_cut_off),
        cluster_test(purge_that_members_do_not_confirm_gets_202_with_their_names),
        cluster_test(node_that_stands_in_again_has_nothing_from_before),
        cluster_test(post_that_ends_during_a_restart_still_invalidates),
        cluster_test(paused_holder_serves_nothing_that_an_answered_post_has_changed),
        cluster_test(purge_outlasts_the_kill_of_all_nodes),
    };

    return cluster_scenarios_run(tests);
}
