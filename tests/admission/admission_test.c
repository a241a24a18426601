#include "admission/admission.h"

#include "admission/ghost.h"
#include "base/hash.h"
#include "tests/support/test.h"

enum { CAPACITY = 20000, OBJECT_BYTES = 1000 };

static double share_remembered(struct ghost *ghost, uint64_t first, uint64_t end)
{
    uint64_t remembered = 0;

    for (uint64_t key = first; key < end; key++)
        remembered += ghost_take(ghost, hash_mix(key));
    return (double)remembered / (double)(end - first);
}

/* `window` is how many of these objects the ghost should remember. */
static void check_window(uint64_t object_bytes, uint64_t window)
{
    /* At several stages, because generations come round again. */
    for (uint64_t keys = 3 * window; keys < 9 * window; keys += window * 7 / 10) {
        struct ghost *ghost = ghost_new(CAPACITY, CAPACITY, (uint64_t)CAPACITY * OBJECT_BYTES);
        struct ghost_batch batch = {0};

        assert_non_null(ghost);
        for (uint64_t key = 0; key < keys; key++)
            ghost_remember(ghost, &batch, hash_mix(key), object_bytes);

        assert_true(share_remembered(ghost, keys - window * 9 / 10, keys) > 0.95);
        assert_true(share_remembered(ghost, keys - window * 9 / 10, keys) < 0.005);
        assert_true(share_remembered(ghost, 0, keys - window * 11 / 10) < 0.005);
        ghost_free(ghost);
    }
}

static void the_ghost_remembers_one_capacity_of_keys_once_each(void **state)
{
    (void)state;
    check_window(OBJECT_BYTES, CAPACITY);
    check_window(10 * OBJECT_BYTES, CAPACITY / 10);
    check_window(OBJECT_BYTES / 10, CAPACITY);
    assert_true(ghost_bytes(4000000) <= 3 * 4000000);
}

static double share_admitted(const char *text, struct candidate candidate)
{
    struct admission_rule rule;
    int admitted = 0;

    assert_int_equal(admission_parse(text, &rule), 0);
    struct admission *admission = admission_new(
        &(struct admission_config){.rule = rule, .objects = 100, .capacity_bytes = 100000});
    assert_non_null(admission);
    for (int i = 0; i < 10000; i++)
        admitted += admission_decide(admission, 0, &candidate) == DECISION_ADMIT;
    admission_free(admission);
    return admitted / 10000.0;
}

static void each_rule_admits_its_share(void **state)
{
    (void)state;
    assert_near(share_admitted("ghost", (struct candidate){.hits = 0}), 0, 0);
    assert_near(share_admitted("Ghost", (struct candidate){.hits = 1}), 1, 0);
    assert_near(share_admitted("all", (struct candidate){0}), 1, 0);
    assert_near(share_admitted("random:0.2", (struct candidate){.hits = 3}), 0.2, 0.02);
    assert_near(share_admitted("random:0", (struct candidate){0}), 0, 0);
    assert_near(share_admitted("random:1", (struct candidate){0}), 1, 0);
}

static void what_would_expire_unused_is_not_written(void **state)
{
    (void)state;
    assert_near(share_admitted(
                    "all", (struct candidate){.hits = 1, .seconds_left = 5, .seconds_waited = 600}),
                0, 0);
    assert_near(share_admitted(
                    "all", (struct candidate){.hits = 1, .seconds_left = 5, .seconds_waited = 6}),
                1, 0);
    assert_near(share_admitted(
                    "all", (struct candidate){.hits = 1, .seconds_left = 0, .seconds_waited = 600}),
                1, 0);
}

static void standing_passes_the_rule_and_only_force_passes_the_budget(void **state)
{
    struct admission *admission = admission_new(&(struct admission_config){
        .rule.kind = ADMIT_GHOST, .objects = 100, .capacity_bytes = 100000, .write_budget = 1000});
    struct candidate plain = {.hash = 1, .bytes = 100};
    struct candidate inherited = {.hash = 2, .bytes = 100, .standing = STANDING_INHERITED};
    struct candidate forced = {.hash = 3, .bytes = 5000, .standing = STANDING_FORCED};

    (void)state;
    assert_non_null(admission);
    admission_set_time(admission, 0, 1, 0);
    assert_int_equal(admission_decide(admission, 0, &plain), DECISION_REJECT);
    assert_int_equal(admission_decide(admission, 0, &inherited), DECISION_ADMIT);
    assert_int_equal(admission_decide(admission, 0, &forced), DECISION_ADMIT);
    assert_int_equal(admission_decide(admission, 0, &forced), DECISION_ADMIT);
    assert_false(forced.has_free_space);

    /* The forced writes take ten seconds of the budget. */
    admission_set_time(admission, 0, 10, 0);
    assert_int_equal(admission_decide(admission, 0, &inherited), DECISION_OVER_BUDGET);
    admission_set_time(admission, 0, 13, 0);
    assert_int_equal(admission_decide(admission, 0, &inherited), DECISION_ADMIT);
    admission_free(admission);
}

static unsigned admitted_with_free_space(struct admission *admission)
{
    unsigned admitted = 0;

    for (uint64_t key = 0; key < 300; key++) {
        struct candidate candidate = {.hash = hash_mix(key), .bytes = 1000, .has_free_space = true};

        admitted += admission_decide(admission, 0, &candidate) == DECISION_ADMIT;
    }
    return admitted;
}

static void filtering_always_begins_after_the_first_fill_and_again_after_a_clear(void **state)
{
    struct admission_config config = {
        .rule.kind = ADMIT_GHOST, .objects = 100, .capacity_bytes = 100000};

    (void)state;
    for (int always = 0; always < 2; always++) {
        config.filters_always = always;
        struct admission *admission = admission_new(&config);

        assert_non_null(admission);
        assert_int_equal(admitted_with_free_space(admission), always ? 100 : 300);
        admission_on_clear(admission);
        assert_int_equal(admitted_with_free_space(admission), always ? 100 : 300);
        admission_free(admission);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_ghost_remembers_one_capacity_of_keys_once_each),
        cmocka_unit_test(each_rule_admits_its_share),
        cmocka_unit_test(what_would_expire_unused_is_not_written),
        cmocka_unit_test(standing_passes_the_rule_and_only_force_passes_the_budget),
        cmocka_unit_test(filtering_always_begins_after_the_first_fill_and_again_after_a_clear),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
