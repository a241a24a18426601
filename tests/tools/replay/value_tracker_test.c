#include "tests/support/test.h"
#include "tools/replay/value_tracker.h"

enum { SIZE = 21 };

static const struct trace_request first = {.key = "a", .key_size = 1, .value_bytes = SIZE};
static const struct trace_request second = {.key = "b", .key_size = 1, .value_bytes = SIZE};

static void store(struct value_tracker *tracker, const struct trace_request *request, char *copy)
{
    const void *value = NULL;

    assert_int_equal(value_tracker_store(tracker, request, &value), 0);
    memcpy(copy, value, SIZE);
    assert_true(value_tracker_matches(tracker, request, copy, SIZE));
}

static void damaged_or_cut_value_is_noticed(void **state)
{
    struct value_tracker tracker = {0};
    char value[SIZE];

    (void)state;
    store(&tracker, &first, value);
    for (size_t i = 0; i < SIZE; i++) {
        assert_false(value_tracker_matches(&tracker, &first, value, i));
        value[i] ^= 1;
        assert_false(value_tracker_matches(&tracker, &first, value, SIZE));
        value[i] ^= 1;
    }
    value_tracker_free(&tracker);
}

static void older_deleted_or_foreign_value_is_noticed(void **state)
{
    struct value_tracker tracker = {.trusts_unknown_keys = true};
    char older[SIZE];
    char newer[SIZE];
    char foreign[SIZE];

    (void)state;
    store(&tracker, &first, older);
    store(&tracker, &first, newer);
    store(&tracker, &second, foreign);
    assert_false(value_tracker_matches(&tracker, &first, older, SIZE));
    assert_false(value_tracker_matches(&tracker, &first, foreign, SIZE));

    assert_int_equal(value_tracker_remove(&tracker, &first), 0);
    assert_false(value_tracker_matches(&tracker, &first, newer, SIZE));
    value_tracker_free(&tracker);
}

static void only_a_warm_cache_may_have_a_key_never_stored(void **state)
{
    (void)state;
    assert_false(value_tracker_matches(&(struct value_tracker){0}, &first, "x", 1));
    assert_true(value_tracker_matches(&(struct value_tracker){.trusts_unknown_keys = true}, &first,
                                      "x", 1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(damaged_or_cut_value_is_noticed),
        cmocka_unit_test(older_deleted_or_foreign_value_is_noticed),
        cmocka_unit_test(only_a_warm_cache_may_have_a_key_never_stored),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
