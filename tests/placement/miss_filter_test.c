#include "placement/miss_filter.h"

#include <pthread.h>

#include "tests/support/test.h"

enum { CAPACITY_BYTES = 1 << 28, ENTRIES = CAPACITY_BYTES / 4096 };

static int make_filter(void **state)
{
    *state = miss_filter_new(CAPACITY_BYTES);
    return *state ? 0 : -1;
}

static int free_filter(void **state)
{
    miss_filter_free(*state);
    return 0;
}

static uint64_t record_range(struct miss_filter *filter, uint64_t first, uint64_t count)
{
    uint64_t seen = 0;

    for (uint64_t hash = first; hash < first + count; hash++)
        seen += miss_filter_record(filter, hash);
    return seen;
}

static void the_second_miss_is_seen_and_the_first_is_not(void **state)
{
    assert_int_equal(record_range(*state, 0, 1000), 0);
    assert_int_equal(record_range(*state, 0, 1000), 1000);
    assert_int_equal(record_range(*state, 0, 1000), 1000);
}

static void later_misses_push_out_earlier_ones(void **state)
{
    assert_in_range(record_range(*state, 0, 10 * ENTRIES), 0, 10);
    assert_in_range(record_range(*state, 10 * ENTRIES - 1000, 1000), 995, 1000);
    assert_in_range(record_range(*state, 0, 1000), 0, 1);
}

static void a_miss_is_forgotten_after_two_capacities_of_writes(void **state)
{
    record_range(*state, 0, 200);
    miss_filter_age(*state, UINT64_C(19) * CAPACITY_BYTES / 10);
    assert_int_equal(record_range(*state, 0, 100), 100);

    miss_filter_age(*state, CAPACITY_BYTES / 5);
    assert_int_equal(record_range(*state, 0, 100), 100);
    assert_int_equal(record_range(*state, 100, 100), 0);
}

static void any_capacity_gives_a_filter(void **state)
{
    const uint64_t capacities[] = {0, 1, UINT64_MAX};

    (void)state;
    for (size_t i = 0; i < sizeof capacities / sizeof *capacities; i++) {
        struct miss_filter *filter = miss_filter_new(capacities[i]);

        assert_non_null(filter);
        assert_false(miss_filter_record(filter, 7));
        assert_true(miss_filter_record(filter, 7));
        miss_filter_free(filter);
    }
}

struct recorder {
    pthread_t thread;
    struct miss_filter *filter;
    uint64_t first;
};

static void *record_own_range(void *argument)
{
    struct recorder *recorder = argument;

    for (int round = 0; round < 20; round++) {
        record_range(recorder->filter, recorder->first, 1000);
        miss_filter_age(recorder->filter, 1000);
    }
    return NULL;
}

static void threads_share_a_filter(void **state)
{
    struct recorder recorders[4];

    for (size_t i = 0; i < 4; i++) {
        recorders[i] = (struct recorder){.filter = *state, .first = i * 1000};
        assert_int_equal(
            pthread_create(&recorders[i].thread, NULL, record_own_range, &recorders[i]), 0);
    }
    for (size_t i = 0; i < 4; i++)
        pthread_join(recorders[i].thread, NULL);
    assert_in_range(record_range(*state, 0, 4000), 3950, 4000);
}

#define filter_test(test) cmocka_unit_test_setup_teardown(test, make_filter, free_filter)

int main(void)
{
    const struct CMUnitTest tests[] = {
        filter_test(the_second_miss_is_seen_and_the_first_is_not),
        filter_test(later_misses_push_out_earlier_ones),
        filter_test(a_miss_is_forgotten_after_two_capacities_of_writes),
        cmocka_unit_test(any_capacity_gives_a_filter),
        filter_test(threads_share_a_filter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
