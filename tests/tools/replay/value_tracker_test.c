#include "tests/support/test.h"
#include "tools/replay/value_tracker.h"

enum { SIZE = 21 };

static const struct trace_request first = {.key = "a", .key_size = 1, .value_bytes = SIZE};
static const struct trace_request second = {.key = "b", .key_size = 1, .value_bytes = SIZE};

static void store(struct ledger *ledger, const struct trace_request *request, char *copy)
{
    const void *value = NULL;

    assert_int_equal(ledger_store(ledger, request, &value), 0);
    memcpy(copy, value, SIZE);
    assert_true(ledger_agrees(ledger, request, copy, SIZE));
}

static void damaged_or_cut_value_is_noticed(void **state)
{
    struct ledger ledger = {0};
    char value[SIZE];

    (void)state;
    store(&ledger, &first, value);
    for (size_t i = 0; i < SIZE; i++) {
        assert_false(ledger_agrees(&ledger, &first, value, i));
        value[i] ^= 1;
        assert_false(ledger_agrees(&ledger, &first, value, SIZE));
        value[i] ^= 1;
    }
    ledger_free(&ledger);
}

static void older_deleted_or_foreign_value_is_noticed(void **state)
{
    struct ledger ledger = {.trusts_unknown_keys = true};
    char older[SIZE];
    char newer[SIZE];
    char foreign[SIZE];

    (void)state;
    store(&ledger, &first, older);
    store(&ledger, &first, newer);
    store(&ledger, &second, foreign);
    assert_false(ledger_agrees(&ledger, &first, older, SIZE));
    assert_false(ledger_agrees(&ledger, &first, foreign, SIZE));

    assert_int_equal(ledger_remove(&ledger, &first), 0);
    assert_false(ledger_agrees(&ledger, &first, newer, SIZE));
    ledger_free(&ledger);
}

static void only_a_warm_cache_may_have_a_key_never_stored(void **state)
{
    (void)state;
    assert_false(ledger_agrees(&(struct ledger){0}, &first, "x", 1));
    assert_true(ledger_agrees(&(struct ledger){.trusts_unknown_keys = true}, &first, "x", 1));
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
