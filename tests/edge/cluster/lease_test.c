/* A node serves only while no purge can be confirmed without it. These tests outlast a lease. */
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/support/child_process.h"
#include "tests/support/coordinated_node.h"
#include "tests/support/relay.h"

static uint64_t lag_of(struct test_node *observer, const struct test_node *node)
{
    const struct coordinator_report *report = node_report(observer);

    for (size_t i = 0; i < report->member_count; i++)
        if (strcmp(report->members[i].id, node->id) == 0)
            return report->members[i].purge_lag;
    return UINT64_MAX;
}

static uint64_t current_revision(void)
{
    return reply_number(etcd_post(the_etcd, "/v3/kv/range", "{\"key\":\"AA==\"}"), "revision");
}

static void slow_member_is_named_and_keeps_its_lease_while_the_rest_write_nothing(void **state)
{
    struct test_node *node = node_join(node_new(0));
    struct test_node *slow = node_join(node_new(1));
    uint64_t start_ns = lease_clock_ns();
    struct test_purge invalidation;
    (void)state;

    await(node_has_settled(node, 2));
    slow->blocks_in_sync = true;
    purge_begin(node, &invalidation, "a", 1, true);

    const struct logged_purge *purge = node_purge(slow, "b");
    assert_int_equal(purge->outcome, PURGE_LOGGED);
    assert_string_equal(purge->text, "node-1");
    assert_int_equal(lag_of(node, slow), 2);
    assert_int_equal(lag_of(node, node), 0);
    assert_false(invalidation.is_done);

    uint64_t revision = current_revision();
    await(lease_clock_ns() > start_ns + (LEASE_MS + 100) * NS_PER_MS);
    assert_true(node_serves(slow));
    assert_int_equal(current_revision(), revision);

    slow->blocks_in_sync = false;
    await(lag_of(node, slow) == 0);
    purge_end(&invalidation);
    assert_int_equal(times_noted("joined"), 2);
}

struct child_view {
    _Atomic uint64_t lease_end_ns;
    _Atomic uint64_t joins;
    _Atomic bool is_confirmed;
    _Atomic bool has_served_stale;
};

static void serve_in_child(void *context)
{
    struct child_view *view = context;
    struct test_node *node = node_join(node_new(2));

    for (;; usleep(200)) {
        bool is_confirmed = view->is_confirmed;

        if (node_serves(node) && is_confirmed && (!node->purges || node->unsynced))
            view->has_served_stale = true;
        view->lease_end_ns = coordinator_lease_end_ns(node->coordinator);
        view->joins = times_noted("joined");
    }
}

static void paused_and_cut_off_nodes_stop_serving_before_a_purge_is_confirmed(void **state)
{
    struct child_view *view = shared_new(sizeof *view);
    pid_t child = victim_start(serve_in_child, view);
    struct relay *relay = relay_new(the_etcd->port);
    struct test_node *node = node_join(node_new(0));
    struct test_node *cut_off = node_new(1);
    char url[32];
    (void)state;

    snprintf(url, sizeof url, "http://127.0.0.1:%u", relay_port(relay));
    cut_off->settings.cluster = url;
    node_join(cut_off);
    victim_await(child, &view->joins, 1);
    await(node_has_settled(node, 3));

    assert_int_equal(kill(child, SIGSTOP), 0);
    relay_set(relay, RELAY_SILENT);
    await(node_invalidate(node, "a")->outcome == PURGE_CONFIRMED);
    view->is_confirmed = true;
    assert_false(node_serves(cut_off) || coordinator_reaches_etcd(cut_off->coordinator));
    assert_true(view->lease_end_ns < lease_clock_ns());
    await(node_has_settled(node, 1));

    assert_int_equal(kill(child, SIGCONT), 0);
    relay_set(relay, RELAY_OPEN);
    await(node_serves(cut_off));
    assert_int_equal(cut_off->purges, node->purges);
    assert_int_equal(cut_off->unsynced, 0);
    assert_int_equal(cut_off->purges_of_everything, 1);
    assert_int_equal(times_noted("its lease was not renewed in time"), 1);

    victim_await(child, &view->joins, 2);
    await(node_has_settled(node, 3));
    assert_false(view->has_served_stale);

    victim_kill(child);
    node_stop(cut_off);
    relay_free(relay);
    shared_free(view, sizeof *view);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        coordinated_test(paused_and_cut_off_nodes_stop_serving_before_a_purge_is_confirmed),
        coordinated_test(slow_member_is_named_and_keeps_its_lease_while_the_rest_write_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
