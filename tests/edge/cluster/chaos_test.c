/* A short chaos run, and the proof that its checks can fail. WEIR_TEST_SEED gives another run. */
#include "tests/support/chaos.h"
#include "tests/support/test.h"

enum { REQUESTS = 3000 / TEST_STRIDE };

static void assert_verdict(struct chaos_setup setup, const char *expected)
{
    struct chaos_result result = chaos_run(setup);
    const char *verdict = chaos_verdict(&result);

    if (setup.rounds)
        chaos_print(&result);
    assert_string_equal(verdict ? verdict : "", expected);
}

static void servers_that_share_no_purges_are_found_out(void **state)
{
    (void)state;
    assert_verdict((struct chaos_setup){.nodes = 2, .requests = 600, .is_unclustered = true},
                   "purged body served");
}

static void one_byte_of_another_version_is_found_out(void **state)
{
    (void)state;
    assert_verdict(
        (struct chaos_setup){
            .nodes = 1, .requests = 600, .is_unclustered = true, .origin_mixes_versions = true},
        "mixed body served");
}

static void run_without_faults_does_not_count(void **state)
{
    (void)state;
    assert_verdict((struct chaos_setup){.nodes = 1, .requests = 1500, .is_unclustered = true},
                   "vacuous: one kind of fault never struck");
}

static void no_mixed_or_purged_body_through_faults(void **state)
{
    const char *given = getenv("WEIR_TEST_SEED");

    (void)state;
    assert_verdict((struct chaos_setup){.seed = given ? strtoull(given, NULL, 10) : 1,
                                        .nodes = 5,
                                        .rounds = 4,
                                        .requests = REQUESTS},
                   "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(servers_that_share_no_purges_are_found_out),
        cmocka_unit_test(one_byte_of_another_version_is_found_out),
        cmocka_unit_test(run_without_faults_does_not_count),
        cmocka_unit_test(no_mixed_or_purged_body_through_faults),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
