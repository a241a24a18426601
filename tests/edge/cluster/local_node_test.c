/* The numbers that a node's claims give to the validity stamps of heads. */
#include "edge/cluster/local_node.h"

#include "tests/support/test.h"

static const struct node members[] = {
    {"127.0.0.1:1", 1, 0}, {"127.0.0.1:2", 1, 0}, {"127.0.0.1:3", 1, 0}};

static struct purge_epochs purge_epochs;
static struct local_node local_node;
static struct cluster_map map = {.epoch = 1};

static void use_members(size_t count)
{
    assert_true(placement_update(&map.placement, members, count, 1));
    assert_int_equal(local_node_use_map(&local_node, &map, map.placement.version), 0);
}

/* A request that was routed just before a claim was lost may still store a head. No purge of its
 * URL comes here, so a request that is routed just before the next loss must not find it. */
static void head_stored_after_one_loss_of_a_claim_is_invalid_after_the_next(void **state)
{
    static const struct settings settings;
    unsigned bucket = 0;

    (void)state;
    assert_int_equal(local_node_open(&local_node, members[0].id, &settings, &purge_epochs), 0);
    use_members(2);
    use_members(3);
    while (local_node.view->holds[bucket])
        assert_true(++bucket < BUCKETS);
    uint64_t after_first_loss = purge_epochs.claims[bucket].number;

    use_members(2);
    assert_true(local_node.view->holds[bucket]);
    use_members(3);
    assert_false(local_node.view->holds[bucket]);
    assert_int_not_equal(purge_epochs.claims[bucket].number, after_first_loss);
    local_node_close(&local_node);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(head_stored_after_one_loss_of_a_claim_is_invalid_after_the_next),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
