#include <stdio.h>

#include "base/error.h"
#include "cli/arguments.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

static const char *key_name(size_t index)
{
    return (const char *[]){"block_size", "time_based", NULL}[index];
}

static bool key_needs_value(size_t index)
{
    return index == 0;
}

static const struct command command = {
    .name = "try",
    .example = "weir try FILE",
    .operand = "FILE",
    .flags = (const struct flag[]){{"dry-run", NULL, ""}, {"report", "FILE", ""}, {0}},
    .takes_cache_options = true,
    .key_name = key_name,
    .key_needs_value = key_needs_value,
};

#define parse(arguments, ...) arguments_parse(&command, (char *[]){__VA_ARGS__, NULL}, (arguments))

static void flag_may_be_spelt_either_way(void **state)
{
    struct arguments arguments;

    (void)state;
    assert_int_equal(parse(&arguments, "--Device_Size", "64m", "--report=a=b", "--time-based", "-",
                           "--dry_run", "--block-size=1k", "--block_size", "-2", "--output-format",
                           "JSON"),
                     0);
    assert_int_equal(arguments.operand_count, 1);
    assert_string_equal(arguments.operands[0], "-");
    assert_true(arguments.wants_json);
    assert_string_equal(arguments_value(&arguments, "report"), "a=b");
    assert_string_equal(arguments_value(&arguments, "dry-run"), "1");
    assert_string_equal(arguments_value(&arguments, "block_size"), "-2");
    assert_null(arguments_value(&arguments, "memory"));
    assert_int_equal(arguments.flags[2].kind, FLAG_KEY);
    assert_string_equal(arguments.flags[2].name, "time_based");
    assert_int_equal(cache_setup_device_bytes(arguments.cache, 0), 64 << 20);
    arguments_free(&arguments);
}

static void double_dash_ends_the_flags(void **state)
{
    struct arguments arguments;

    (void)state;
    assert_int_equal(parse(&arguments, "--", "--help"), 0);
    assert_false(arguments.wants_help);
    assert_string_equal(arguments.operands[0], "--help");
    arguments_free(&arguments);
}

static void bad_usage_is_explained(void **state)
{
    static char *const cases[][4] = {
        {"did you mean --device-size?", "f", "--devise-size=1g"},
        {"did you mean --block_size?", "f", "--blocksize=1k"},
        {"unknown flag --zzz (see weir try --help)", "f", "--zzz"},
        {"flags begin with two dashes", "f", "-m"},
        {"--report needs a value", "f", "--report"},
        {"--report needs a value", "--report", "--dry-run"},
        {"--dry-run takes no value", "f", "--dry-run=0"},
        {"use text or json", "f", "--output-format=xml"},
        {"memory", "f", "--memory=4q"},
        {"try needs a FILE", "--dry-run"},
        {"unexpected argument \"g\"", "f", "g"},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct arguments arguments;

        assert_int_equal(arguments_parse(&command, cases[i] + 1, &arguments), -EINVAL);
        assert_contains(error_message(), cases[i][0]);
        arguments_free(&arguments);
    }
}

static void setup_knows_its_sizes_before_the_open(void **state)
{
    struct cache_setup *setup = NULL;
    char devices[8192];

    assert_int_equal(cache_setup_new(&setup), 0);
    assert_int_equal(cache_setup_memory_bytes(setup), 256 << 20);
    assert_int_equal(cache_setup_device_count(setup), 1);
    assert_int_equal(cache_setup_device_bytes(setup, 0), 1 << 30);

    snprintf(devices, sizeof devices, "%s,%s", folder_path(*state, "new"),
             folder_write_text(*state, "old", "12345"));
    assert_int_equal(cache_setup_set(setup, "devices", devices), 0);
    assert_int_equal(cache_setup_device_count(setup), 2);
    assert_int_equal(cache_setup_device_bytes(setup, 0), 1 << 30);
    assert_int_equal(cache_setup_device_bytes(setup, 1), 5);

    assert_int_equal(cache_setup_set(setup, "devices", "none"), 0);
    assert_int_equal(cache_setup_device_count(setup), 0);
    cache_setup_free(setup);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(flag_may_be_spelt_either_way),
        cmocka_unit_test(double_dash_ends_the_flags),
        cmocka_unit_test(bad_usage_is_explained),
        folder_test(setup_knows_its_sizes_before_the_open),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
