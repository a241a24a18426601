/* Members and the map, with a real etcd. */
#include <stdio.h>

#include "base/bytes.h"
#include "tests/support/coordinated_node.h"

static bool have_settled(struct test_node **nodes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!node_has_settled(nodes[i], count))
            return false;
    return true;
}

static void start_nodes(struct test_node **nodes, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        nodes[i] = node_new(i);
    for (unsigned i = 0; i < count; i++)
        node_start(nodes[i]);
    for (unsigned i = 0; i < count; i++)
        await(node_serves(nodes[i]));
    await(have_settled(nodes, count));
}

static void node_serves_only_after_purging_syncing_and_taking_the_map(void **state)
{
    struct test_node *node = node_new(0);
    (void)state;

    node->blocks_in_sync = true;
    node_start(node);
    await(node->purges_of_everything == 1);
    assert_int_equal(coordinator_lease_end_ns(node->coordinator), 0);
    assert_int_equal(node->maps, 0);

    node->blocks_in_sync = false;
    await(node_serves(node));
    assert_int_equal(node->syncs, 1);
    assert_int_equal(placement_find(&node_map(node)->placement, node->id), 0);
    assert_true(coordinator_lease_end_ns(node->coordinator) <
                lease_clock_ns() + LEASE_MS * NS_PER_MS);
    assert_true(coordinator_reaches_etcd(node->coordinator));
    assert_int_equal(coordinator_last_purge(node->coordinator), 0);
    assert_int_equal(times_noted("joined weir as node-0"), 1);
    assert_int_equal(times_noted("purged everything, because this cache has not been"), 1);
}

static void nodes_that_start_together_agree_on_one_map(void **state)
{
    struct test_node *nodes[6];
    (void)state;

    start_nodes(nodes, COUNT_OF(nodes));
    struct cluster_map first = *node_map(nodes[0]);
    assert_int_not_equal(first.epoch, 0);
    for (size_t i = 0; i < COUNT_OF(nodes); i++) {
        assert_memory_equal(node_map(nodes[i]), &first, sizeof first);
        assert_int_equal(nodes[i]->purges_of_everything, 1);
        assert_int_equal(node_report(nodes[i])->member_count, COUNT_OF(nodes));
    }
}

static void next_oldest_member_publishes_when_the_publisher_leaves(void **state)
{
    struct test_node *nodes[] = {node_join(node_new(2)), node_join(node_new(1)),
                                 node_join(node_new(0))};
    (void)state;

    await(have_settled(nodes, 3));
    uint64_t epoch = node_map(nodes[1])->epoch;
    assert_string_equal(node_report(nodes[2])->publisher, "node-2");

    coordinator_leave(nodes[0]->coordinator);
    assert_false(node_serves(nodes[0]));
    await(coordinator_leave(nodes[0]->coordinator));
    assert_int_equal(etcd_count("weir/members/node-2", NULL), 0);
    assert_int_equal(node_invalidate(nodes[0], "late")->outcome, PURGE_CONFIRMED);
    assert_string_equal(node_history(nodes[1]), "late ");
    assert_string_equal(node_history(nodes[0]), "");

    await(have_settled(nodes + 1, 2));
    const struct cluster_map *map = node_map(nodes[2]);
    assert_int_equal(map->epoch, epoch);
    assert_true(map->placement.nodes[placement_find(&map->placement, "node-2")].absent_since);
    assert_string_equal(node_report(nodes[2])->publisher, "node-1");
}

static void map_settles_only_once_every_member_has_confirmed_it(void **state)
{
    struct test_node *nodes[3];
    struct test_purge purges[2];
    (void)state;

    start_nodes(nodes, 2);
    nodes[1]->blocks_in_sync = true;
    purge_begin(nodes[0], &purges[0], "a", 1, false);
    await(nodes[1]->purges == 1);

    nodes[2] = node_join(node_new(2));
    await(placement_member_count(&node_map(nodes[0])->placement) == 3);
    await(placement_member_count(&node_map(nodes[2])->placement) == 3);
    purge_begin(nodes[2], &purges[1], "b", 1, false);
    await(nodes[0]->purges == 2);
    assert_false(node_has_settled(nodes[0], 3));
    assert_false(node_has_settled(nodes[2], 3));

    nodes[1]->blocks_in_sync = false;
    await(have_settled(nodes, 3));
    purge_end(&purges[0]);
    purge_end(&purges[1]);
}

static void new_process_takes_over_its_id_and_the_old_one_stops_serving(void **state)
{
    struct test_node *old = node_join(node_new(0));
    uint64_t version = node_map(old)->placement.version;
    struct test_node *new = node_join(node_new(0));
    (void)state;

    await(times_noted("another process is registered as node-0") == 1);
    assert_false(node_serves(old));
    assert_confirmed(new, "a");
    assert_true(node_serves(new));
    assert_int_equal(node_map(new)->placement.version, version);

    node_stop(new);
    await(node_serves(old));
    assert_int_equal(times_noted("another process"), 1);
}

static void cache_that_was_stood_in_for_purges_everything(void **state)
{
    struct test_node *usual = node_join(node_new_with_device(0));
    struct test_node *stand_in = node_new(0);
    (void)state;

    node_stop(usual);
    node_stop(node_join(stand_in));
    assert_int_equal(node_join(usual)->purges_of_everything, 1);
    node_stop(usual);
    assert_int_equal(node_join(usual)->purges_of_everything, 0);
    node_stop(usual);
    assert_int_equal(node_join(stand_in)->purges_of_everything, 1);
    assert_int_equal(times_noted("has since run on another cache"), 2);
}

static void node_registers_again_when_its_key_is_deleted(void **state)
{
    struct test_node *node = node_join(node_new(0));
    (void)state;

    etcd_delete("weir/members/node-0", NULL);
    await(times_noted("joined") == 2 && node_serves(node));
    assert_int_equal(times_noted("its key in etcd was deleted"), 1);
    assert_int_equal(node->purges_of_everything, 1);
}

static void lost_map_is_published_with_a_new_epoch(void **state)
{
    struct test_node *nodes[2];
    (void)state;

    start_nodes(nodes, 2);
    uint64_t epoch = node_map(nodes[1])->epoch;
    etcd_delete("weir/map", NULL);
    await(node_map(nodes[1])->epoch != epoch && node_has_settled(nodes[1], 2));

    epoch = node_map(nodes[1])->epoch;
    etcd_put("weir/map", "{\"format\":1,\"epoch\":7,\"version\":1,\"nodes\":[{}]}", 0);
    await(node_map(nodes[1])->epoch != epoch && node_has_settled(nodes[1], 2));
    assert_int_equal(times_noted("cannot use etcd's key weir/map: node 0: its id is missing"), 2);
}

static void map_of_a_later_format_is_left_alone(void **state)
{
    struct test_node *node = node_join(node_new(0));
    uint64_t epoch = node_map(node)->epoch;
    (void)state;

    etcd_put("weir/map", "{\"format\":2}", 0);
    await(times_noted("weir/map: it has format 2, which needs a later release") == 1);

    struct test_node *second = node_new(1);
    node_start(second);
    await(node_report(node)->member_count == 2);
    assert_confirmed(node, "a");
    assert_confirmed(node, "b");
    assert_int_equal(node_map(node)->epoch, epoch);
    assert_true(node_serves(node));
    assert_false(node_serves(second));
}

static void junk_in_any_key_is_noted_once_and_survived(void **state)
{
    static const char *const keys[] = {
        "members/node-1",
        "members/no lease",
        "members/",
        "applied/node-0",
        "applied/nobody",
        "load/node-0",
        "trimmed",
        "map",
        "log",
        "purges/junk",
        "last_purge",
        "unknown/key",
        "registered/node-0",
        "mapping",
        "",
    };
    static const char *const values[] = {
        "", "\xff\xfe{", "[1]", "{\"format\":1}", "{\"format\":-1}", "{\"format\":1,\"id\":\"x\"}",
    };
    struct test_node *nodes[2];
    char key[64];
    (void)state;

    start_nodes(nodes, 2);
    for (size_t i = 0; i < COUNT_OF(keys) * COUNT_OF(values); i++) {
        snprintf(key, sizeof key, "weir/%s", keys[i % COUNT_OF(keys)]);
        etcd_put(key, values[i / COUNT_OF(keys)], 0);
    }

    await(node_purge(nodes[0], "after")->outcome == PURGE_CONFIRMED &&
          strstr(node_history(nodes[1]), "after"));
    await(have_settled(nodes, 2) && node_serves(nodes[0]) && node_serves(nodes[1]));
    assert_int_equal(times_noted("weir/load/node-0: it is not a JSON object"), 2);
    assert_int_equal(times_noted("weir/load/"), 2);
    assert_int_equal(times_noted("unknown") + times_noted("mapping"), 0);
}

static void node_beyond_the_most_members_waits_for_a_place(void **state)
{
    uint64_t lease = etcd_grant();
    struct test_node *node = node_new(0);
    char key[64];
    (void)state;

    for (unsigned i = 0; i < MAX_MEMBERS; i++) {
        snprintf(key, sizeof key, "weir/members/another-node-%u", i);
        etcd_put(key, "{\"format\":1,\"capacity_bytes\":1000,\"later\":[]}", lease);
    }
    node_start(node);
    await(times_noted("a cluster has at most 100") == 1);
    assert_int_equal(etcd_count("weir/members/node-0", NULL), 0);

    struct test_purge purge;
    purge_begin(node, &purge, "a", 1, false);
    await(node->purges == 1);
    node_stop(node);
    assert_int_equal(purge_end(&purge), PURGE_LOGGED);
    assert_contains(purge.purge.text, "another-node-0, another-node-1, ");
    assert_string_equal(strrchr(purge.purge.text, ','), ", ...");

    node_start(node);
    await(times_noted("a cluster has at most 100") == 2);
    etcd_revoke(lease);
    await(node_serves(node));
}

static void only_one_of_the_nodes_that_race_for_the_last_place_joins(void **state)
{
    struct test_node *nodes[] = {node_join(node_new(0)), node_new(1), node_new(2), node_new(3)};
    uint64_t lease = etcd_grant();
    char key[64];
    (void)state;

    for (unsigned i = 2; i < MAX_MEMBERS; i++) {
        snprintf(key, sizeof key, "weir/members/another-node-%u", i);
        etcd_put(key, "{\"format\":1,\"capacity_bytes\":1000}", lease);
    }
    for (size_t i = 1; i < COUNT_OF(nodes); i++)
        node_start(nodes[i]);

    await(times_noted("a cluster has at most 100") == 2 && times_noted("joined") == 2);
    await(placement_member_count(&node_map(nodes[0])->placement) == MAX_MEMBERS);
    assert_int_equal(etcd_count("weir/members/", "weir/members0"), MAX_MEMBERS);
    for (size_t i = 1; i < COUNT_OF(nodes); i++)
        await(node_serves(nodes[i]) ==
              (placement_find(&node_map(nodes[0])->placement, nodes[i]->id) != NO_NODE));
}

static void clusters_of_different_names_share_nothing(void **state)
{
    struct test_node *one = node_join(node_new(0));
    struct test_node *other = node_new(1);
    (void)state;

    other->settings.cluster_name = "weir.2";
    node_join(other);
    assert_confirmed(one, "one");
    assert_confirmed(other, "other");
    assert_string_equal(node_history(one), "one ");
    assert_string_equal(node_history(other), "other ");
    assert_int_equal(node_report(one)->member_count, 1);

    node_stop(other);
    other->settings.cluster_name = "weir";
    node_join(other);
    assert_int_equal(other->purges_of_everything, 1);
    assert_int_equal(times_noted("followed another purge log"), 1);
}

static size_t parity_count(const struct cluster_map *map, uint8_t node)
{
    size_t count = 0;

    for (size_t i = 0; i < BUCKETS; i++)
        count += map->placement.buckets[i].parity == node;
    return count;
}

static void parity_moves_away_from_a_member_that_writes_most(void **state)
{
    struct test_node *nodes[6];
    (void)state;

    start_nodes(nodes, COUNT_OF(nodes));
    struct cluster_map before = *node_map(nodes[0]);
    assert_true(parity_count(&before, 3) > 0);

    pthread_mutex_lock(&nodes[3]->lock);
    nodes[3]->load.bytes_written = 12345;
    for (size_t i = 0; i < BUCKETS; i++)
        if (before.placement.buckets[i].slots[0] == 3)
            nodes[3]->load.admitted.replicated[i] = 100 * MIB;
    pthread_mutex_unlock(&nodes[3]->lock);

    await(parity_count(node_map(nodes[5]), 3) < parity_count(&before, 3));
    assert_int_equal(node_map(nodes[5])->placement.version, before.placement.version);

    const struct coordinator_report *report = node_report(nodes[5]);
    for (size_t i = 0; i < report->member_count; i++)
        assert_int_equal(report->members[i].bytes_written,
                         strcmp(report->members[i].id, "node-3") == 0 ? 12345 : 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        coordinated_test(node_serves_only_after_purging_syncing_and_taking_the_map),
        coordinated_test(nodes_that_start_together_agree_on_one_map),
        coordinated_test(next_oldest_member_publishes_when_the_publisher_leaves),
        coordinated_test(map_settles_only_once_every_member_has_confirmed_it),
        coordinated_test(new_process_takes_over_its_id_and_the_old_one_stops_serving),
        coordinated_test(cache_that_was_stood_in_for_purges_everything),
        coordinated_test(node_registers_again_when_its_key_is_deleted),
        coordinated_test(lost_map_is_published_with_a_new_epoch),
        coordinated_test(map_of_a_later_format_is_left_alone),
        coordinated_test(junk_in_any_key_is_noted_once_and_survived),
        coordinated_test(node_beyond_the_most_members_waits_for_a_place),
        coordinated_test(only_one_of_the_nodes_that_race_for_the_last_place_joins),
        coordinated_test(clusters_of_different_names_share_nothing),
        coordinated_test(parity_moves_away_from_a_member_that_writes_most),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
