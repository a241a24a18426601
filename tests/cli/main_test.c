#include "engine/weir.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

static void version_is_the_librarys(void **state)
{
    struct run run = run_weir("--version");

    (void)state;
    assert_int_equal(run.status, 0);
    assert_contains(run.out, weir_version());
    run_free(&run);
}

static void every_command_has_help_with_an_example(void **state)
{
    static const char example_start[] = "\n  weir ";
    struct run overview = run_weir("--help");
    const char *example = strstr(overview.out, example_start);

    (void)state;
    assert_int_equal(overview.status, 0);
    assert_non_null(example);
    for (; example; example = strstr(example + 1, example_start)) {
        char name[32];
        char heading[64];

        assert_int_equal(sscanf(example, " weir %31s", name), 1);
        snprintf(heading, sizeof heading, "Example:%s%s ", example_start, name);

        struct run run = run_weir(name, "--no-such-flag", "--help");
        assert_int_equal(run.status, 0);
        assert_contains(run.out, heading);
        run_free(&run);
    }
    run_free(&overview);
}

static void expect_bad_usage(struct run run, const char *message)
{
    assert_int_equal(run.status, 2);
    assert_string_equal(run.out, "");
    assert_contains(run.err, message);
    run_free(&run);
}

static void bad_usage_exits_with_2_and_says_why(void **state)
{
    (void)state;
    expect_bad_usage(run_weir(NULL), "weir: a command is needed");
    expect_bad_usage(run_weir("relpay"), "did you mean replay?");
    expect_bad_usage(run_weir("\x1b[2J\xc2\x9b"), "unknown command \"?[2J?\"");
    expect_bad_usage(run_weir("replay", "t.csv", "--admision=all"), "did you mean --admission?");
    expect_bad_usage(run_weir("replay", "absent.csv"), "absent.csv: cannot open");
}

static void output_that_cannot_be_written_is_a_failure(void **state)
{
    struct run run = run_program(
        NULL, (const char *[]){"sh", "-c", "\"$0\" --version >/dev/full", WEIR_PROGRAM, NULL});

    (void)state;
    assert_int_equal(run.status, 1);
    assert_contains(run.err, "cannot write the output");
    run_free(&run);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(version_is_the_librarys),
        cmocka_unit_test(every_command_has_help_with_an_example),
        cmocka_unit_test(bad_usage_exits_with_2_and_says_why),
        cmocka_unit_test(output_that_cannot_be_written_is_a_failure),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
