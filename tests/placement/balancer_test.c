#include "placement/balancer.h"

#include <math.h>

#include "placement/max_flow.h"
#include "tests/placement/members.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

/* The maximum flow equals the smallest cut. A cut takes some members' edges to the sink, and the
 * supply of each bucket that has an edge to any other member. */
static uint64_t smallest_cut(const struct flow_network *network)
{
    uint64_t smallest = UINT64_MAX;

    for (unsigned cut = 0; cut < 1U << network->member_count; cut++) {
        uint64_t size = 0;

        for (size_t m = 0; m < network->member_count; m++)
            size += cut >> m & 1 ? network->room[m] : 0;
        for (size_t b = 0; b < network->bucket_count; b++) {
            bool escapes = false;
            for (size_t m = 0; m < network->member_count; m++)
                escapes |= network->has_edge[b][m] && !(cut >> m & 1);
            size += escapes ? network->supply[b] : 0;
        }
        smallest = size < smallest ? size : smallest;
    }
    return smallest;
}

static void the_flow_is_feasible_and_as_large_as_the_smallest_cut(void **state)
{
    static struct flow_network given, solved;
    struct random random = {1};

    (void)state;
    for (int round = 0; round < 2000; round++) {
        given.bucket_count = 1 + random_below(&random, 12);
        given.member_count = 1 + random_below(&random, 7);
        for (size_t m = 0; m < given.member_count; m++)
            given.room[m] = (uint32_t)random_below(&random, 30);
        for (size_t b = 0; b < given.bucket_count; b++) {
            given.supply[b] = (uint32_t)random_below(&random, 20);
            for (size_t m = 0; m < given.member_count; m++)
                given.has_edge[b][m] = random_below(&random, 5) < 2;
        }

        solved = given;
        max_flow(&solved);

        uint64_t received[MAX_MEMBERS] = {0};
        uint64_t total = 0;
        for (size_t b = 0; b < given.bucket_count; b++) {
            uint64_t sent = 0;
            for (size_t m = 0; m < given.member_count; m++) {
                assert_true(given.has_edge[b][m] || !solved.flow[b][m]);
                sent += solved.flow[b][m];
                received[m] += solved.flow[b][m];
            }
            assert_int_equal(sent + solved.supply[b], given.supply[b]);
            total += sent;
        }
        for (size_t m = 0; m < given.member_count; m++)
            assert_int_equal(received[m] + solved.room[m], given.room[m]);
        assert_int_equal(total, smallest_cut(&given));
    }
}

/* ---- A cluster that writes a random load ---- */

struct cluster {
    struct placement placement;
    struct balancer *balancer;
    struct random random;
    uint64_t replicated_percent;
    double written[MAX_NODES];
    unsigned plans;
};

static void plan(struct cluster *cluster)
{
    const struct placement before = cluster->placement;
    bool says_moved = balancer_plan(cluster->balancer, &cluster->placement);
    bool has_moved = false;

    for (size_t b = 0; b < BUCKETS; b++) {
        const struct bucket *bucket = &cluster->placement.buckets[b];

        has_moved |= bucket->parity != before.buckets[b].parity;
        assert_memory_equal(bucket->slots, before.buckets[b].slots, DATA_SLOTS);
        assert_int_equal(bucket->parity == NO_NODE, placement_member_count(&before) < MAX_HOLDERS);
        if (bucket->parity != NO_NODE)
            assert_false(bucket->parity >= before.node_count ||
                         before.nodes[bucket->parity].absent_since ||
                         placement_has_slot(bucket, bucket->parity));
    }
    assert_int_equal(says_moved, has_moved);
    cluster->plans++;
}

static void set_members(struct cluster *cluster, const struct node *members, size_t count)
{
    placement_update(&cluster->placement, members, count, 1);
    plan(cluster);
    memset(cluster->written, 0, sizeof cluster->written);
}

static struct cluster cluster_of(const struct node *members, size_t count)
{
    struct cluster cluster = {
        .balancer = balancer_new(), .random = {count}, .replicated_percent = 5};

    assert_non_null(cluster.balancer);
    set_members(&cluster, members, count);
    return cluster;
}

/* A step admits a five-hundredth of the capacity. Some buckets get twice as much as others. */
static void write_steps(struct cluster *cluster, int steps)
{
    uint64_t mean = placement_member_count(&cluster->placement) * MEMBER_BYTES / 500 / BUCKETS;

    for (int step = 0; step < steps; step++) {
        struct write_load load;

        for (size_t b = 0; b < BUCKETS; b++) {
            const struct bucket *bucket = &cluster->placement.buckets[b];
            struct chunk_holders holders = placement_chunk_holders(bucket);
            uint64_t bytes = random_below(&cluster->random, mean * 2 * (2 + b % 3) / 3);

            load.replicated[b] = bytes * cluster->replicated_percent / 100;
            load.coded[b] = bytes - load.replicated[b];
            for (size_t slot = 0; slot < HEAD_SLOTS && bucket->slots[slot] != NO_NODE; slot++)
                cluster->written[bucket->slots[slot]] += (double)load.replicated[b];
            for (int i = 0; i < holders.data + holders.parity; i++)
                cluster->written[holders.nodes[i]] += (double)load.coded[b] / holders.data;
        }
        if (balancer_add(cluster->balancer, &cluster->placement, &load))
            plan(cluster);
    }
}

static double imbalance(const struct cluster *cluster)
{
    double least = INFINITY;
    double most = 0;

    for (size_t i = 0; i < cluster->placement.node_count; i++) {
        const struct node *node = &cluster->placement.nodes[i];
        if (!node->absent_since) {
            least = fmin(least, cluster->written[i] / (double)node->capacity_bytes);
            most = fmax(most, cluster->written[i] / (double)node->capacity_bytes);
        }
    }
    return most / least;
}

static void writes_even_out(void **state)
{
    (void)state;
    for (size_t count = 5; count <= 12; count++) {
        struct node members[12];

        fill_members(members, 100 * count, count);
        struct cluster cluster = cluster_of(members, count);
        write_steps(&cluster, 500);
        assert_near(imbalance(&cluster), 1, 0.02);
        assert_in_range(cluster.plans, 64, 128);
        balancer_free(cluster.balancer);
    }
}

static void writes_follow_capacity(void **state)
{
    struct node members[10];

    (void)state;
    fill_members(members, 0, 10);
    for (size_t m = 0; m < 3; m++)
        members[m].capacity_bytes *= 2;
    struct cluster cluster = cluster_of(members, 10);
    write_steps(&cluster, 500);
    assert_near(imbalance(&cluster), 1, 0.02);
    balancer_free(cluster.balancer);
}

static void a_member_that_joins_or_returns_is_not_flooded(void **state)
{
    struct node members[9];

    (void)state;
    fill_members(members, 0, 9);
    struct cluster cluster = cluster_of(members, 8);
    for (int round = 0; round < 2; round++) {
        set_members(&cluster, members, 8);
        write_steps(&cluster, 500);
        set_members(&cluster, members, 9);
        write_steps(&cluster, 50);
        assert_near(imbalance(&cluster), 1, 0.1);
    }
    balancer_free(cluster.balancer);
}

static void balance_returns_after_a_long_time_of_small_objects(void **state)
{
    struct node members[8];

    (void)state;
    fill_members(members, 0, 8);
    struct cluster cluster = cluster_of(members, 8);
    cluster.replicated_percent = 100;
    write_steps(&cluster, 5000 / TEST_STRIDE);
    cluster.replicated_percent = 5;
    write_steps(&cluster, 1500);

    memset(cluster.written, 0, sizeof cluster.written);
    write_steps(&cluster, 500);
    assert_near(imbalance(&cluster), 1, 0.02);
    balancer_free(cluster.balancer);
}

static void plans_are_valid_for_any_members_and_load(void **state)
{
    struct node members[MAX_MEMBERS] = {member_at(0)};
    struct cluster cluster = cluster_of(members, 1);
    struct random *random = &cluster.random;

    (void)state;
    for (int round = 0; round < 200 / TEST_STRIDE; round++) {
        size_t count = 1 + random_below(random, round % 2 ? MAX_MEMBERS : 7);
        struct write_load load;

        fill_members(members, random_below(random, 5), count);
        for (size_t m = 0; m < count; m++)
            members[m].capacity_bytes = random_next(random) >> random_below(random, 64);
        set_members(&cluster, members, count);

        for (size_t b = 0; b < BUCKETS; b++) {
            load.replicated[b] = round % 3 ? random_next(random) >> random_below(random, 64) : 0;
            load.coded[b] = round % 5 ? random_next(random) >> random_below(random, 64) : 0;
        }
        balancer_add(cluster.balancer, &cluster.placement, &load);
        plan(&cluster);
    }
    balancer_free(cluster.balancer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_flow_is_feasible_and_as_large_as_the_smallest_cut),
        cmocka_unit_test(writes_even_out),
        cmocka_unit_test(writes_follow_capacity),
        cmocka_unit_test(a_member_that_joins_or_returns_is_not_flooded),
        cmocka_unit_test(balance_returns_after_a_long_time_of_small_objects),
        cmocka_unit_test(plans_are_valid_for_any_members_and_load),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
