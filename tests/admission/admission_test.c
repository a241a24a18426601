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
        struct ghost *ghost = ghost_new(CAPACITY, (uint64_t)CAPACITY * OBJECT_BYTES);

        assert_non_null(ghost);
        for (uint64_t key = 0; key < keys; key++)
            ghost_remember(ghost, hash_mix(key), object_bytes);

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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_ghost_remembers_one_capacity_of_keys_once_each),
        cmocka_unit_test(each_rule_admits_its_share),
        cmocka_unit_test(what_would_expire_unused_is_not_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
