/* What a cache tells of other caches: the forecast while it runs, and estimates before it opens. */
#include <errno.h>
#include <stdatomic.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { VALUE_BYTES = 1500 };

static double expected_at(weir *cache, uint64_t capacity_bytes)
{
    double ratio = -1;

    assert_int_equal(weir_expected_hit_ratio(cache, capacity_bytes, &ratio), 0);
    return ratio;
}

/* When all keys are equally likely, any policy hits as often as its share of them. */
static void uniform_gets_give_a_straight_curve(void **state)
{
    static const uint8_t value[VALUE_BYTES];
    _Atomic uint64_t seconds = 1;
    weir_options *options = cache_options("memory=8M");

    /* On this clock the cache is never busy, so the sample does not depend on the machine. */
    weir_options_set_clock(options, test_clock, &seconds);
    weir *cache = cache_open(options);
    uint64_t object_bytes = 8 + VALUE_BYTES + cache_stat(cache, "object_overhead_bytes");
    uint64_t capacity = cache_stat(cache, "capacity_bytes");
    uint64_t fifo = cache_stat(cache, "dram_fifo_bytes");
    uint64_t keys = 3 * capacity / object_bytes;
    struct random random = {1};
    double ratio = 0;

    (void)state;
    assert_int_equal(weir_expected_hit_ratio(cache, capacity, &ratio), -EAGAIN);
    for (uint64_t i = 0; i < 8 * keys; i++) {
        uint64_t key = random_below(&random, keys);

        seconds += i % 1000 == 0;
        if (weir_read(cache, &key, sizeof key, NULL, 0, 0) == -ENOENT)
            assert_int_equal(weir_set(cache, &key, sizeof key, value, sizeof value, 0), 0);
    }

    for (uint64_t size = capacity / 2; size <= 2 * capacity; size *= 2)
        assert_near(expected_at(cache, size), (double)(size + fifo) / (double)(3 * capacity), 0.15);
    assert_true(expected_at(cache, UINT64_MAX) > 0.75);
    assert_near((double)cache_stat(cache, "working_set_objects") / (double)keys, 1, 0.3);
    assert_near((double)cache_stat(cache, "working_set_bytes") / (double)capacity, 3, 0.9);
    assert_int_equal(weir_close(cache), 0);
}

static void it_can_be_turned_off(void **state)
{
    weir *cache = cache_open(cache_options("memory=2M forecast=off"));
    double ratio = 0;

    (void)state;
    cache_put_range(cache, 0, 10, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_expected_hit_ratio(cache, MIB, &ratio), -ENOTSUP);
    assert_int_equal(cache_stat(cache, "forecast_bytes"), 0);
    assert_int_equal(cache_stat(cache, "working_set_objects"), 0);
    assert_int_equal(weir_close(cache), 0);
}

static void check_estimate(weir_options *options, uint64_t write_budget_bytes)
{
    weir *cache = NULL;
    uint64_t value = 0;
    unsigned estimated = 0;

    assert_int_equal(weir_open(options, &cache), 0);
    for (size_t i = 0; weir_stat_name(i); i++) {
        if (weir_options_estimate(options, weir_stat_name(i), &value) == 0) {
            assert_int_equal(value, cache_stat(cache, weir_stat_name(i)));
            estimated++;
        }
    }
    assert_true(estimated > 10);
    assert_int_equal(cache_stat(cache, "write_budget_bytes"), write_budget_bytes);

    assert_int_equal(weir_options_estimate(options, "hits", &value), -EINVAL);
    assert_contains(weir_error(), "only an open cache");
    assert_int_equal(weir_close(cache), 0);
    weir_options_free(options);
}

static void an_estimate_is_what_an_open_gives(void **state)
{
    check_estimate(cache_options("memory=5M eviction=lhd write_budget=1M/s"), 0);
    check_estimate(cache_options("devices=%s device_size=9M memory=4M write_budget=1.5m/S",
                                 folder_path(*state, "alone")),
                   3 * MIB / 2);
    check_estimate(cache_options("devices=%s device_size=8M memory=9M eviction=sieve "
                                 "write_budget=2.5DWPD",
                                 folder_devices(*state, 3)),
                   60 * MIB / 86400);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(uniform_gets_give_a_straight_curve),
        cmocka_unit_test(it_can_be_turned_off),
        folder_test(an_estimate_is_what_an_open_gives),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
