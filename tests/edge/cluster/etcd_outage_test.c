/* An etcd that restarts, loses data or is full. */
#include <inttypes.h>
#include <stdio.h>

#include "base/bytes.h"
#include "tests/support/coordinated_node.h"
#include "tests/support/folder.h"
#include "tests/support/relay.h"
#include "tests/support/run.h"

static void copy_data(const char *name, const char *new_name)
{
    struct run run = run_program(
        NULL, (const char *[]){"cp", "-a", "--sparse=always", folder_path(the_etcd->folder, name),
                               folder_path(the_etcd->folder, new_name), NULL});

    assert_int_equal(run.status, 0);
    run_free(&run);
}

static void node_waits_for_etcd_and_notes_that_once(void **state)
{
    struct test_node *node = node_new(0);
    (void)state;

    etcd_kill(the_etcd);
    node_start(node);
    await(times_noted("cannot reach etcd"));
    uint64_t failures = node_report(node)->etcd_failures;
    await(node_report(node)->etcd_failures > failures);
    assert_contains(node_report(node)->etcd_error, the_etcd->url);
    assert_false(coordinator_reaches_etcd(node->coordinator));
    assert_int_equal(coordinator_lease_end_ns(node->coordinator), 0);

    etcd_start_again(the_etcd);
    await(node_serves(node));
    assert_string_equal(node_report(node)->etcd_error, "");
    assert_int_equal(times_noted("cannot reach etcd"), 1);
    assert_int_equal(times_noted("reached etcd at"), 1);
}

static void restart_loses_no_purge_and_no_invalidation(void **state)
{
    struct test_node *node = node_join(node_new(0));
    struct test_node *other = node_join(node_new(1));
    struct test_purge purge;
    (void)state;

    etcd_kill(the_etcd);
    await(!coordinator_reaches_etcd(node->coordinator));
    assert_int_equal(node_invalidate(node, "one")->outcome, PURGE_REFUSED);
    assert_contains(node_invalidate(node, "two")->text, the_etcd->url);
    purge_begin(node, &purge, "three", 5, false);

    etcd_start_again(the_etcd);
    assert_int_equal(purge_end(&purge), PURGE_CONFIRMED);
    assert_string_equal(node_history(other), "one two three ");
    assert_int_equal(other->purges_of_everything, 1);
}

static void too_many_kept_invalidations_become_a_purge_of_everything(void **state)
{
    static struct test_purge purges[MAX_KEPT_INVALIDATIONS + 1];
    struct test_node *node = node_join(node_new(0));
    struct test_node *other = node_join(node_new(1));
    (void)state;

    etcd_kill(the_etcd);
    await(!coordinator_reaches_etcd(node->coordinator));
    for (size_t i = 0; i < COUNT_OF(purges); i++)
        purge_begin(node, &purges[i], "a", 1, true);
    for (size_t i = 0; i < COUNT_OF(purges); i++)
        assert_int_equal(purge_end(&purges[i]), PURGE_REFUSED);

    etcd_start_again(the_etcd);
    await(other->purges_of_everything == 2 && node->purges_of_everything == 2);
    assert_confirmed(node, "after");
    assert_string_equal(node_history(other), "after ");
    assert_int_equal(other->purges_of_everything, 2);
}

static void node_leaves_a_hung_etcd_and_answers_what_waits(void **state)
{
    static struct test_purge purges[MAX_WAITING_PURGES + 1];
    struct test_node *node = node_join(node_new(0));
    (void)state;

    etcd_pause(the_etcd);
    for (size_t i = 0; i < COUNT_OF(purges); i++)
        purge_begin(node, &purges[i], "a", 1, i == 0);
    assert_int_equal(purge_end(&purges[MAX_WAITING_PURGES]), PURGE_REFUSED);
    assert_contains(purges[MAX_WAITING_PURGES].purge.text, "10000 purges are already waiting");

    await(coordinator_leave(node->coordinator));
    node_stop(node);
    for (size_t i = 0; i < COUNT_OF(purges); i++)
        assert_true(purges[i].is_done && purges[i].purge.outcome == PURGE_REFUSED);
    assert_int_equal(times_noted("stopped with invalidations that etcd never took"), 1);
}

static void after_a_wipe_all_is_purged_and_former_members_are_waited_for(void **state)
{
    struct relay *relay = relay_new(the_etcd->port);
    struct test_node *node = node_join(node_new(0));
    struct test_node *cut_off = node_new_with_device(1);
    char url[32];
    (void)state;

    snprintf(url, sizeof url, "http://127.0.0.1:%u", relay_port(relay));
    cut_off->settings.cluster = url;
    node_join(cut_off);
    await(node_has_settled(node, 2));
    for (unsigned i = 0; i < 20; i++)
        assert_confirmed(node, "before");
    uint64_t epoch = node_map(node)->epoch;

    relay_set(relay, RELAY_REFUSING);
    etcd_kill(the_etcd);
    etcd_wipe(the_etcd);
    etcd_start_again(the_etcd);
    await(node_map(node)->epoch != epoch && node_serves(node));
    assert_int_equal(node->purges_of_everything, 2);
    assert_int_equal(coordinator_last_purge(node->coordinator), 0);

    const struct logged_purge *purge = node_purge(node, "unconfirmed");
    assert_int_equal(purge->outcome, PURGE_LOGGED);
    assert_string_equal(purge->text, "node-1");

    relay_set(relay, RELAY_OPEN);
    await(node_has_settled(node, 2));
    assert_confirmed(node, "after");
    assert_int_equal(cut_off->purges_of_everything, 2);

    /* The marks now hold lower revisions than before. */
    node_stop(cut_off);
    assert_confirmed(node, "missed");
    assert_string_equal(node_history(node_join(cut_off)), "missed ");
    assert_int_equal(cut_off->purges_of_everything, 0);

    node_stop(cut_off);
    relay_free(relay);
}

static void restored_snapshot_purges_even_a_node_that_cannot_tell(void **state)
{
    struct test_node *unaware = node_join(node_new(1));
    struct test_node *node = node_new(0);
    (void)state;

    node_stop(unaware);
    etcd_stop(the_etcd);
    copy_data("data", "snapshot");
    etcd_start_again(the_etcd);
    assert_confirmed(node_join(node), "lost");
    uint64_t epoch = node_map(node)->epoch;

    etcd_kill(the_etcd);
    etcd_wipe(the_etcd);
    copy_data("snapshot", "data");
    etcd_start_again(the_etcd);
    await(node_map(node)->epoch != epoch && node_serves(node));
    assert_int_equal(node->purges_of_everything, 2);
    assert_int_equal(times_noted("etcd has gone back in time"), 1);
    assert_int_equal(node_join(unaware)->purges_of_everything, 1);
}

static void keys_from_another_etcd_cluster_start_a_new_log(void **state)
{
    struct test_node *node = node_join(node_new(0));
    uint64_t epoch = node_map(node)->epoch;
    (void)state;

    etcd_put("weir/log", "{\"format\":1,\"id\":1,\"etcd_cluster\":1}", 0);
    await(node_map(node)->epoch != epoch);
    assert_int_equal(node->purges_of_everything, 2);
    await(times_noted("copied from another etcd cluster") == 1);
}

static void full_etcd_is_noted_and_the_node_goes_on_serving(void **state)
{
    struct test_node *node = node_join(node_new(0));
    uint64_t member = reply_number(etcd_post(the_etcd, "/v3/maintenance/status", "{}"), "leader");
    struct test_purge purge;
    (void)state;

    etcd_post(the_etcd, "/v3/maintenance/alarm",
              "{\"action\":\"ACTIVATE\",\"alarm\":\"NOSPACE\",\"memberID\":\"%" PRIu64 "\"}",
              member);
    purge_begin(node, &purge, "a", 1, false);
    await(node_report(node)->etcd_failures >= 2);
    assert_int_equal(times_noted("database space exceeded"), 1);
    assert_true(node_serves(node) && coordinator_reaches_etcd(node->coordinator));

    etcd_post(the_etcd, "/v3/maintenance/alarm",
              "{\"action\":\"DEACTIVATE\",\"alarm\":\"NOSPACE\",\"memberID\":\"%" PRIu64 "\"}",
              member);
    assert_int_equal(purge_end(&purge), PURGE_CONFIRMED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        coordinated_test(node_waits_for_etcd_and_notes_that_once),
        coordinated_test(restart_loses_no_purge_and_no_invalidation),
        coordinated_test(too_many_kept_invalidations_become_a_purge_of_everything),
        coordinated_test(node_leaves_a_hung_etcd_and_answers_what_waits),
        coordinated_test(after_a_wipe_all_is_purged_and_former_members_are_waited_for),
        coordinated_test(restored_snapshot_purges_even_a_node_that_cannot_tell),
        coordinated_test(keys_from_another_etcd_cluster_start_a_new_log),
        coordinated_test(full_etcd_is_noted_and_the_node_goes_on_serving),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
