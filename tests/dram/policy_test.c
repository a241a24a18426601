/* Each estimate of the DRAM policy follows the evidence that it is given. */
#include "base/bytes.h"
#include "base/hash.h"
#include "dram/policy.h"
#include "tests/support/test.h"

enum { OBJECT_BYTES = 1000, TIER_OBJECTS = 4000, TIER_BYTES = OBJECT_BYTES * TIER_OBJECTS };

static int setup(void **state)
{
    *state = dram_policy_new(TIER_BYTES);
    return !*state;
}

static int teardown(void **state)
{
    dram_policy_free(*state);
    return 0;
}

/* The share of the tier, in percent, above which the main queue is the one to give up room. */
static unsigned main_percent(struct dram_policy *policy)
{
    uint64_t percent = 0;

    while (dram_policy_victim(policy, (uint64_t[]){100 - percent, percent}) == DRAM_SMALL)
        percent++;
    return (unsigned)percent - 1;
}

/* Each key is dropped and then set again after `delay` other sets, or never if that is 0. */
static void set_and_drop(struct dram_policy *policy, uint64_t delay)
{
    for (uint64_t key = delay; key < UINT64_C(20) * TIER_OBJECTS; key++) {
        dram_policy_on_set(policy, hash_mix(key), OBJECT_BYTES);
        dram_policy_on_drop(policy, hash_mix(key));
        if (delay)
            dram_policy_on_set(policy, hash_mix(key - delay), OBJECT_BYTES);
    }
}

static void the_main_queue_grows_until_that_costs_misses(void **state)
{
    set_and_drop(*state, 0);
    assert_in_range(main_percent(*state), 89, 90);

    set_and_drop(*state, TIER_OBJECTS / 50);
    assert_in_range(main_percent(*state), 12, 15);

    /* No share of the tier would have kept keys that come back this late. */
    set_and_drop(*state, TIER_OBJECTS);
    assert_in_range(main_percent(*state), 89, 90);
}

static void a_large_value_makes_room_for_itself_in_the_small_queue(void **state)
{
    set_and_drop(*state, 0);
    dram_policy_on_set(*state, 1, TIER_BYTES / 4);
    assert_in_range(main_percent(*state), 49, 50);
}

static unsigned promoted_of_1000(struct dram_policy *policy, unsigned hits, uint64_t bytes)
{
    unsigned promoted = 0;

    for (uint64_t key = 0; key < 1000; key++)
        promoted += dram_policy_promotes(
            policy, &(struct dram_object){.hash = hash_mix(key), .hits = hits}, bytes, 0);
    return promoted;
}

static void observe(struct dram_policy *policy, enum dram_class class, unsigned hit_percent)
{
    for (uint64_t key = 0; key < 1000; key++)
        (void)dram_policy_on_tail(
            policy,
            &(struct dram_object){hash_mix(key), class, key * 37 % 100 < hit_percent, true});
}

static void a_class_is_promoted_while_its_promotions_are_hit(void **state)
{
    assert_int_equal(promoted_of_1000(*state, 0, OBJECT_BYTES), 0);
    assert_int_equal(promoted_of_1000(*state, 2, OBJECT_BYTES), 1000);
    assert_int_equal(promoted_of_1000(*state, 2, TIER_BYTES / 8), 0);

    observe(*state, DRAM_CLASS_FROM_FLASH, 70);
    observe(*state, DRAM_CLASS_FROM_FLASH + 2, 10);
    assert_int_equal(promoted_of_1000(*state, 0, OBJECT_BYTES), 1000);
    assert_int_equal(promoted_of_1000(*state, 2, OBJECT_BYTES), 0);

    /* A full tier lets a few in, or else a closed class could never open again. */
    (void)main_percent(*state);
    assert_in_range(promoted_of_1000(*state, 2, OBJECT_BYTES), 10, 60);
}

static void a_hit_object_stays_and_is_written_at_most_once(void **state)
{
    struct dram_object object = {.hash = 1, .class = DRAM_CLASS_NEW, .hits = 2};
    struct dram_action action = dram_policy_on_tail(*state, &object);

    assert_true(action.stays && action.is_offered);
    object = (struct dram_object){1, action.class, DRAM_MAX_HITS, .is_clean = true};
    for (unsigned pass = 0; pass <= DRAM_MAX_HITS; pass++) {
        action = dram_policy_on_tail(*state, &object);
        assert_int_equal(action.stays, pass < DRAM_MAX_HITS);
        assert_false(action.is_offered);
        object.class = action.class;
        object.hits = action.hits;
    }
}

static void a_main_queue_below_its_share_still_turns_over(void **state)
{
    const uint64_t queue_bytes[] = {TIER_BYTES / 10 * 9, TIER_BYTES / 10};
    uint64_t drained[DRAM_QUEUES] = {0};

    while (drained[DRAM_SMALL] < 60 * queue_bytes[DRAM_SMALL]) {
        enum dram_queue queue = dram_policy_victim(*state, queue_bytes);

        dram_policy_on_drained(*state, queue, TIER_BYTES / 128, queue_bytes);
        drained[queue] += TIER_BYTES / 128;
    }
    assert_in_range(drained[DRAM_MAIN] / queue_bytes[DRAM_MAIN], 5, 15);
}

#define policy_test(test) cmocka_unit_test_setup_teardown(test, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        policy_test(the_main_queue_grows_until_that_costs_misses),
        policy_test(a_large_value_makes_room_for_itself_in_the_small_queue),
        policy_test(a_class_is_promoted_while_its_promotions_are_hit),
        policy_test(a_hit_object_stays_and_is_written_at_most_once),
        policy_test(a_main_queue_below_its_share_still_turns_over),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
