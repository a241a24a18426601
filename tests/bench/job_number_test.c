#include <inttypes.h>
#include <stdio.h>

#include "base/error.h"
#include "bench/job/number.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static uint64_t number(const char *text, uint64_t kb_base)
{
    uint64_t value = 0;

    if (job_parse_number(text, kb_base, &value) < 0)
        fail_msg("%s: %s", text, error_message());
    return value;
}

static uint64_t nanoseconds(const char *text)
{
    uint64_t value = 0;

    assert_int_equal(job_parse_time(text, &value), 0);
    return value;
}

static void units_follow_fio_and_swap_with_kb_base(void **state)
{
    (void)state;
    assert_int_equal(number("4096b", 1024), 4096);
    assert_int_equal(number("4k", 1024), 4096);
    assert_int_equal(number("4KB", 1024), 4096);
    assert_int_equal(number("4 kb", 1024), 4096);
    assert_int_equal(number("1MiB", 1024), 1000000);
    assert_int_equal(number("1MiB", 1000), 1048576);
    assert_int_equal(number("1m", 1000), 1000000);
    assert_int_equal(number("2p", 1024), UINT64_C(2) << 50);
    assert_int_equal(number("1.5g", 1024), 3U << 29);
    assert_int_equal(number("0x1000", 1024), 4096);
    assert_int_equal(number("9223372036854775807", 1024), INT64_MAX);
}

static void times_are_seconds_but_microseconds_in_parentheses(void **state)
{
    (void)state;
    assert_int_equal(nanoseconds("2"), 2000000000);
    assert_int_equal(nanoseconds("2M"), UINT64_C(120000000000));
    assert_int_equal(nanoseconds("250msec"), 250000000);
    assert_int_equal(nanoseconds("7us"), 7000);
    assert_int_equal(nanoseconds("1.8h"), UINT64_C(6480000000000));
    assert_int_equal(nanoseconds("92.6d"), UINT64_C(8000640000000000));
    assert_int_equal(nanoseconds("(2*500)"), 1000000);
}

static void arithmetic_has_the_usual_precedence(void **state)
{
    struct random random = {1};
    char text[160];

    (void)state;
    assert_int_equal(number("(2^3^2)", 1024), 512);
    assert_int_equal(number("( 1m / 4k - 6 )", 1024), 250);
    for (int i = 0; i < 1000; i++) {
        uint64_t a = random_below(&random, 1000);
        uint64_t b = random_below(&random, 1000);
        uint64_t c = 1 + random_below(&random, 1000);

        snprintf(text, sizeof text,
                 "(%" PRIu64 "+%" PRIu64 "*(%" PRIu64 "+1)-%" PRIu64 "%%%" PRIu64 ")", a, b, c, a,
                 c);
        assert_int_equal(number(text, 1024), a + b * (c + 1) - a % c);
    }
}

static void bad_numbers_say_why(void **state)
{
    static const char *const cases[][2] = {
        {"", "expected a number"},    {"4q", "unknown unit \"q\""},
        {"-4k", "negative"},          {"(1-2)", "negative"},
        {"1.5", "whole number"},      {"4k4", "unexpected \"4\""},
        {"(1/0)", "no result"},       {"(1+2", "closing parenthesis"},
        {"(1))", "unexpected \")\""}, {"9223372036854775808", "too large"},
        {"99999p", "too large"},      {"(((((((((((((((((((((((((((((((((1", "nests"},
    };
    uint64_t value = 0;

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        assert_int_equal(job_parse_number(cases[i][0], 1024, &value), -EINVAL);
        assert_contains(error_message(), cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(units_follow_fio_and_swap_with_kb_base),
        cmocka_unit_test(times_are_seconds_but_microseconds_in_parentheses),
        cmocka_unit_test(arithmetic_has_the_usual_precedence),
        cmocka_unit_test(bad_numbers_say_why),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
