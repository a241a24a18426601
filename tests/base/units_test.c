#include "base/units.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "tests/support/test.h"

static void sizes_are_powers_of_1024_however_they_are_spelled(void **state)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {{"0", 0},           {"4096", 4096},       {"12B", 12},
                 {"64k", 64 * KIB},  {"64KB", 64 * KIB},   {"3MiB", 3 * MIB},
                 {"3 mib", 3 * MIB}, {"1.5G", 1536 * MIB}, {"2t", 2048 * GIB}};
    uint64_t bytes = 0;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(parse_size(cases[i].text, &bytes), 0);
        assert_int_equal(bytes, cases[i].bytes);
    }
}

static void a_bad_size_names_its_cause(void **state)
{
    static const char *const cases[][2] = {
        {"", "expected a number"},
        {"-1", "negative"},
        {"4q", "unknown unit \"q\""},
        {"4kk", "unknown unit"},
        {"1.5", "needs a unit"},
        {"16777216t", "too large"},
        {"18446744073709551616", "too large"},
        {"4\n", "unit \"?\""},
    };
    uint64_t bytes = 7;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(parse_size(cases[i][0], &bytes), -EINVAL);
        assert_contains(error_message(), cases[i][1]);
    }
    assert_int_equal(bytes, 7);
}

static void sizes_are_shown_to_a_tenth(void **state)
{
    (void)state;
    assert_string_equal(format_size(1023).text, "1023 B");
    assert_string_equal(format_size(1536 * MIB).text, "1.5 GiB");
    assert_string_equal(format_size(2 * MIB - 1).text, "2 MiB");
    assert_string_equal(format_size(UINT64_MAX).text, "16 EiB");
}

static const char *name_at(size_t index)
{
    static const char *const names[] = {"devices", "device_size", "memory", "io", NULL};
    return names[index];
}

static void the_nearest_name_is_suggested_only_when_it_is_near(void **state)
{
    (void)state;
    assert_true(name_equals("Device-Size", "device_size"));
    assert_false(name_equals("device", "devices"));
    assert_string_equal(name_nearest("memroy", name_at), "memory");
    assert_string_equal(name_nearest("devicesize", name_at), "device_size");
    assert_string_equal(name_nearest("mem", name_at), "memory");
    assert_null(name_nearest("colour", name_at));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_powers_of_1024_however_they_are_spelled),
        cmocka_unit_test(a_bad_size_names_its_cause),
        cmocka_unit_test(sizes_are_shown_to_a_tenth),
        cmocka_unit_test(the_nearest_name_is_suggested_only_when_it_is_near),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
