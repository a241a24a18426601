/* weir_clear, also with a crash at each of its steps. */
#include <errno.h>

#include "base/bytes.h"
#include "tests/support/engine_fixture.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

static void a_cleared_cache_takes_objects_as_an_empty_one_does(void **state)
{
    static const char *const options[] = {"device_size=12M", "device_size=24M",
                                          "device_size=24M objects=10000",
                                          "devices=none memory=12M"};

    for (size_t i = 0; i < COUNT_OF(options); i++) {
        weir *cache = cache_open(cache_options("devices=%s memory=4M format=force %s",
                                               folder_path(*state, "cache"), options[i]));

        cache_put_range(cache, 0, 30000, 1, 1000, 0);
        assert_int_equal(cache_stat(cache, "full"), 1);
        assert_int_equal(weir_clear(cache), 0);
        assert_int_equal(cache_stat(cache, "objects"), 0);
        assert_int_equal(cache_count_hits(cache, 0, 30000, 1), 0);

        cache_put_range(cache, 30000, 38000, 1, 1000, 0);
        assert_in_range(cache_count_hits(cache, 30000, 38000, 1), 7996, 8000);
        assert_int_equal(weir_close(cache), 0);
    }
}

static void readers_and_writers_outlast_a_clear_and_watches_do_not(void **state)
{
    enum { SIZE = 600000 };

    static uint8_t value[SIZE];
    weir *cache = cache_open(
        cache_options("devices=%s device_size=16M memory=4M", folder_path(*state, "cache")));
    const uint64_t keys[] = {0, 1, 2};
    weir_reader *reader = NULL;
    weir_writer *writer = NULL;
    weir_watch *watch = NULL;
    weir_item *item = NULL;

    assert_int_equal(cache_put(cache, keys[0], 1, SIZE, 0), 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(weir_reader_open(cache, &keys[0], 8, &reader), 0);
    value_fill(value, SIZE, keys[1], 1);
    assert_int_equal(weir_writer_begin_with(cache, &keys[1], 8, 0, WEIR_SET_KEEP, &writer), 0);
    assert_int_equal(weir_writer_append(writer, value, SIZE / 2), 0);
    assert_int_equal(weir_watch_new(cache, &keys[2], 8, &watch), 0);
    assert_int_equal(weir_watch_get(watch, &item), -ENOENT);

    assert_int_equal(weir_clear(cache), 0);
    assert_int_equal(weir_writer_append(writer, value + SIZE / 2, SIZE / 2), 0);
    assert_int_equal(weir_writer_commit(writer), 0);
    assert_int_equal(weir_watch_set(watch, value, 100, 0), -ECANCELED);
    weir_watch_free(watch);
    assert_int_equal(weir_reader_read(reader, value, SIZE, 0), SIZE);
    assert_int_equal(value_version(value, SIZE, keys[0]), 1);
    weir_reader_close(reader);
    assert_int_equal(weir_close(cache), 0);

    cache = cache_open(cache_options("devices=%s memory=4M", folder_path(*state, "cache")));
    assert_int_equal(cache_version(cache, keys[0]), VALUE_MISSING);
    assert_int_equal(cache_version(cache, keys[1]), 1);
    assert_int_equal(weir_close(cache), 0);
}

/* Returns the hits after a restart. The oracle counts any value that was replaced before. */
static uint64_t restart_and_check(const struct engine_fixture *fixture, struct simulated *machine)
{
    weir *cache = cache_open(fixture_options(fixture, machine));
    uint64_t hits = fixture_check(fixture, cache);

    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
    return hits;
}

/* Returns false if the clear had fewer steps. */
static bool crash_in_clear(const char *options, uint64_t step, enum crash crash)
{
    struct engine_fixture fixture = fixture_new(options, step);

    workload_run(fixture.workload, 300);
    workload_sync(fixture.workload, weir_flush);
    simulated_plan_crash(fixture.machine, step, crash, step);
    assert_int_equal(weir_clear(fixture.cache), 0);

    struct simulated *crashed = simulated_take_crash(fixture.machine);
    if (crashed)
        (void)restart_and_check(&fixture, crashed);
    assert_int_equal(restart_and_check(&fixture, simulated_crash(fixture.machine, crash, step)), 0);
    fixture_free(&fixture);
    return crashed != NULL;
}

static void a_crash_during_a_clear_brings_back_no_older_value(void **state)
{
    static const char *const options[] = {
        "devices=a device_size=4M memory=2M dram_fifo=128k power_loss=keep",
        "devices=a,b,c device_size=2M memory=6M dram_fifo=128k power_loss=keep",
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        uint64_t step = 0;

        while (crash_in_clear(options[i], step, step % 2 ? CRASH_KILL : CRASH_CUT_GARBLING))
            step += TEST_STRIDE > 1 ? 3 : 1;
        assert_true(step >= 2);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_cleared_cache_takes_objects_as_an_empty_one_does),
        folder_test(readers_and_writers_outlast_a_clear_and_watches_do_not),
        cmocka_unit_test(a_crash_during_a_clear_brings_back_no_older_value),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
