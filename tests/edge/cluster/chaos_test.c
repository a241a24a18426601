/* The proof that the checks of a chaos run can fail. */
#include "tests/support/chaos.h"
#include "tests/support/test.h"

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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(servers_that_share_no_purges_are_found_out),
        cmocka_unit_test(one_byte_of_another_version_is_found_out),
        cmocka_unit_test(run_without_faults_does_not_count),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
