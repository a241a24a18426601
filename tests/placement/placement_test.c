#include "placement/placement.h"

#include <math.h>

#include "base/hash.h"
#include "tests/placement/members.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static struct placement placement_of(const struct node *members, size_t count)
{
    struct placement placement = {0};

    assert_true(placement_update(&placement, members, count, 1));
    return placement;
}

static const char *slot_id(const struct placement *placement, size_t bucket, size_t slot)
{
    uint8_t node = placement->buckets[bucket].slots[slot];
    return node == NO_NODE ? "" : placement->nodes[node].id;
}

static size_t count_slots(const struct placement *placement, const char *id, size_t slots)
{
    size_t count = 0;

    for (size_t b = 0; b < BUCKETS; b++)
        for (size_t slot = 0; slot < slots; slot++)
            count += strcmp(slot_id(placement, b, slot), id) == 0;
    return count;
}

/* Nodes of two releases share a cluster during an upgrade, so these figures must never change. */
static void buckets_and_slots_are_those_of_every_release(void **state)
{
    struct node members[10];
    uint64_t digest = 0;

    (void)state;
    fill_members(members, 0, 10);
    members[3].capacity_bytes *= 3;
    struct placement placement = placement_of(members, 10);
    for (size_t b = 0; b < BUCKETS; b++)
        for (size_t slot = 0; slot < DATA_SLOTS; slot++)
            digest = hash_mix(digest ^ hash_public(slot_id(&placement, b, slot), 14));

    assert_int_equal(placement_bucket("example.com/", 12), 49);
    assert_int_equal(placement_bucket("example.com/video/1.mp4", 23), 78);
    assert_int_equal(digest, UINT64_C(0x2f2d6747151d6906));
}

static void few_members_hold_replicas(void **state)
{
    struct node members[MAX_HOLDERS];

    (void)state;
    fill_members(members, 0, MAX_HOLDERS);
    for (size_t count = 1; count <= MAX_HOLDERS; count++) {
        struct placement placement = placement_of(members, count);

        for (size_t b = 0; b < BUCKETS; b++) {
            struct chunk_holders holders = placement_chunk_holders(&placement.buckets[b]);
            unsigned seen = 0;

            assert_int_equal(holders.data, count == MAX_HOLDERS ? DATA_SLOTS : 1);
            assert_int_equal(holders.parity, count > 1);
            assert_int_equal(holders.nodes[0], placement.buckets[b].slots[0]);
            for (int i = 0; i < holders.data + holders.parity; i++) {
                assert_true(holders.nodes[i] < count);
                seen |= 1U << holders.nodes[i];
            }
            assert_int_equal(__builtin_popcount(seen), holders.data + holders.parity);
        }
    }
}

static void order_and_repeats_of_members_change_nothing(void **state)
{
    struct node members[] = {member_at(0), member_at(1), member_at(2), member_at(1), member_at(0)};
    struct placement placement = placement_of(members, 3);

    (void)state;
    assert_false(placement_update(&placement, members + 2, 3, 2));
    assert_false(placement_update(&placement, members, 5, 3));
    assert_int_equal(placement.version, 1);

    members[0].capacity_bytes++;
    assert_true(placement_update(&placement, members, 3, 4));
    assert_int_equal(placement.version, 2);
}

static void leads_follow_capacity(void **state)
{
    enum { ROUNDS = 50 };
    size_t leads = 0;

    (void)state;
    for (size_t round = 0; round < ROUNDS; round++) {
        struct node members[6];

        fill_members(members, round * 6, 6);
        members[0].capacity_bytes *= 3;
        struct placement placement = placement_of(members, 6);
        leads += count_slots(&placement, members[0].id, 1);
    }
    assert_near((double)leads / ROUNDS, BUCKETS * 3.0 / 8, 2);
}

static void heads_are_spread_more_evenly_than_by_independent_draws(void **state)
{
    enum { ROUNDS = 50, COUNT = 6 };
    const double share = (double)HEAD_SLOTS / COUNT;
    double squares = 0;

    (void)state;
    for (size_t round = 0; round < ROUNDS; round++) {
        struct node members[COUNT];

        fill_members(members, round * COUNT, COUNT);
        struct placement placement = placement_of(members, COUNT);
        for (size_t m = 0; m < COUNT; m++)
            squares += pow(
                (double)count_slots(&placement, members[m].id, HEAD_SLOTS) - BUCKETS * share, 2);
    }
    assert_true(squares / (ROUNDS * COUNT) < BUCKETS * share * (1 - share) / 2);
}

static void a_loss_moves_only_the_lost_slots_and_a_return_restores_them(void **state)
{
    struct random random = {1};

    (void)state;
    for (size_t count = 2; count <= MAX_MEMBERS; count += 1 + count / 4) {
        struct node members[MAX_MEMBERS];

        fill_members(members, count, count);
        for (size_t m = 0; m < count; m++)
            members[m].capacity_bytes *= 1 + random_below(&random, 4);
        const struct placement before = placement_of(members, count);
        struct placement after = before;

        placement_update(&after, members + 1, count - 1, 2);
        for (size_t b = 0; b < BUCKETS; b++)
            for (size_t slot = 0, next = 0; slot < DATA_SLOTS; slot++)
                if (strcmp(slot_id(&before, b, slot), members[0].id) != 0)
                    assert_string_equal(slot_id(&after, b, next++), slot_id(&before, b, slot));

        placement_update(&after, members, count, 3);
        for (size_t b = 0; b < BUCKETS; b++) {
            const struct bucket *bucket = &after.buckets[b];

            assert_memory_equal(bucket->slots, before.buckets[b].slots, DATA_SLOTS);
            assert_int_equal(bucket->claim_count, HEAD_SLOTS);
            assert_int_equal(placement_claim(bucket, bucket->slots[0]), 1);
            assert_int_equal(placement_claim(bucket, bucket->slots[1]), 1);
        }
    }
}

/* ---- Claims, against a model that keeps them by node ---- */

enum { POOL = 12 };

struct model {
    bool is_member[POOL];
    uint64_t left_at[POOL];
    uint64_t since[BUCKETS][POOL];
};

static size_t choose_members(struct model *model, struct random *random, uint64_t now,
                             struct node *members)
{
    size_t count = 0;
    uint64_t odds = 2 + random_below(random, 10);
    uint64_t staying = random_below(random, POOL);

    for (size_t n = 0; n < POOL; n++) {
        bool was_member = model->is_member[n];

        if (!was_member && now - model->left_at[n] >= ABSENCE_SECONDS)
            for (size_t b = 0; b < BUCKETS; b++)
                model->since[b][n] = 0;

        model->is_member[n] = n == staying || was_member != !random_below(random, odds);
        if (model->is_member[n])
            members[count++] = member_at(n);
        else if (was_member)
            model->left_at[n] = now;
    }
    return count;
}

static void check_bucket_claims(struct model *model, const struct placement *placement, size_t b,
                                const uint8_t nodes[POOL])
{
    const struct bucket *bucket = &placement->buckets[b];
    uint64_t *since = model->since[b];
    uint64_t newest_kept = 0;
    uint64_t oldest_dropped = UINT64_MAX;
    size_t claims = 0;

    for (size_t n = 0; n < POOL; n++) {
        uint64_t claim = placement_claim(bucket, nodes[n]);

        if (model->is_member[n] && !memchr(bucket->slots, nodes[n], HEAD_SLOTS))
            since[n] = 0;
        else if (model->is_member[n])
            since[n] = since[n] ? since[n] : placement->version;
        else if (claim)
            newest_kept = claim > newest_kept ? claim : newest_kept;
        else if (since[n]) {
            assert_int_equal(bucket->claim_count, MAX_CLAIMS);
            oldest_dropped = since[n] < oldest_dropped ? since[n] : oldest_dropped;
            since[n] = 0;
        }
        assert_int_equal(claim, since[n]);
        claims += claim != 0;
    }
    assert_int_equal(bucket->claim_count, claims);
    assert_true(newest_kept <= oldest_dropped);
}

static void check_nodes(const struct model *model, const struct placement *placement,
                        const uint8_t nodes[POOL])
{
    for (size_t n = 0; n < POOL; n++) {
        bool has_claim = false;

        for (size_t b = 0; b < BUCKETS; b++)
            has_claim |= model->since[b][n] != 0;
        assert_int_equal(nodes[n] != NO_NODE, model->is_member[n] || has_claim);
        if (nodes[n] != NO_NODE)
            assert_int_equal(placement->nodes[nodes[n]].absent_since,
                             model->is_member[n] ? 0 : model->left_at[n]);
    }
}

static void claims_follow_the_model_through_joins_losses_and_returns(void **state)
{
    struct random random = {2};
    struct model model = {0};
    struct placement placement = {0};
    uint64_t now = 1;

    (void)state;
    for (int step = 0; step < 2000 / TEST_STRIDE; step++) {
        struct node members[POOL];
        uint8_t nodes[POOL];
        uint64_t version = placement.version;

        now += random_below(&random, 4) * ABSENCE_SECONDS / 16;
        size_t count = choose_members(&model, &random, now, members);
        version += placement_update(&placement, members, count, now);
        assert_int_equal(placement.version, version);
        assert_int_equal(placement_member_count(&placement), count);

        for (size_t n = 0; n < POOL; n++)
            nodes[n] = placement_find(&placement, member_at(n).id);
        const struct placement fresh = placement_of(members, count);
        for (size_t b = 0; b < BUCKETS; b++) {
            uint8_t parity = placement.buckets[b].parity;

            for (size_t slot = 0; slot < DATA_SLOTS; slot++)
                assert_string_equal(slot_id(&placement, b, slot), slot_id(&fresh, b, slot));
            assert_int_equal(parity == NO_NODE, count < MAX_HOLDERS);
            if (parity != NO_NODE)
                assert_false(placement.nodes[parity].absent_since ||
                             placement_has_slot(&placement.buckets[b], parity));
            check_bucket_claims(&model, &placement, b, nodes);
        }
        check_nodes(&model, &placement, nodes);
    }
}

static void a_clock_that_steps_back_forgets_no_node(void **state)
{
    struct node members[] = {member_at(0), member_at(1)};
    struct placement placement = placement_of(members, 2);

    (void)state;
    assert_true(placement_update(&placement, members, 1, 1000));
    assert_false(placement_update(&placement, members, 1, 10));
    assert_false(placement_update(&placement, members, 1, 999 + ABSENCE_SECONDS));
    assert_true(placement_update(&placement, members, 1, 1000 + ABSENCE_SECONDS));
    assert_int_equal(placement.node_count, 1);
}

static void all_members_can_be_replaced_again_and_again(void **state)
{
    struct placement placement = {0};

    (void)state;
    for (size_t round = 0; round < 5; round++) {
        struct node members[MAX_MEMBERS];

        fill_members(members, round * MAX_MEMBERS, MAX_MEMBERS);
        assert_true(placement_update(&placement, members, MAX_MEMBERS, 1 + round));
        assert_int_equal(placement_member_count(&placement), MAX_MEMBERS);
        assert_true(placement.node_count <= MAX_NODES);
        for (size_t b = 0; b < BUCKETS; b++)
            for (size_t i = 0; i < placement.buckets[b].claim_count; i++)
                assert_true(placement.buckets[b].claims[i].node < placement.node_count);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(buckets_and_slots_are_those_of_every_release),
        cmocka_unit_test(few_members_hold_replicas),
        cmocka_unit_test(order_and_repeats_of_members_change_nothing),
        cmocka_unit_test(leads_follow_capacity),
        cmocka_unit_test(heads_are_spread_more_evenly_than_by_independent_draws),
        cmocka_unit_test(a_loss_moves_only_the_lost_slots_and_a_return_restores_them),
        cmocka_unit_test(claims_follow_the_model_through_joins_losses_and_returns),
        cmocka_unit_test(a_clock_that_steps_back_forgets_no_node),
        cmocka_unit_test(all_members_can_be_replaced_again_and_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
