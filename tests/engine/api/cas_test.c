/* Watches, weir_update and weir_touch. */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

enum { THREADS = 4, COUNTERS = 3, INCREMENTS = 900 / TEST_STRIDE, LARGE_BYTES = 300000 };

static const uint64_t key = 7;

static weir_watch *watch_key(weir *cache, int expected)
{
    weir_watch *watch = NULL;
    weir_item *item = NULL;

    assert_int_equal(weir_watch_new(cache, &key, sizeof key, &watch), 0);
    assert_int_equal(weir_watch_get(watch, &item), expected);
    weir_item_release(item);
    return watch;
}

static int put_through(weir_watch *watch, uint32_t version, size_t size, uint32_t ttl_seconds)
{
    static uint8_t value[LARGE_BYTES];

    value_fill(value, size, key, version);
    return weir_watch_set(watch, value, size, ttl_seconds);
}

static void commit_version(weir *cache, uint32_t version)
{
    weir_writer *writer = NULL;
    uint8_t value[100];

    value_fill(value, sizeof value, key, version);
    assert_int_equal(weir_writer_begin(cache, &key, sizeof key, 0, &writer), 0);
    assert_int_equal(weir_writer_append(writer, value, sizeof value), 0);
    assert_int_equal(weir_writer_commit(writer), 0);
}

/* The sizes go through the DRAM tier, past it, and in fragments. */
static void any_change_of_the_key_cancels_a_store(void **state)
{
    static const size_t sizes[] = {100, 20000, LARGE_BYTES};
    const char *options = "devices=%s device_size=16M memory=4M dram_fifo=32k";
    weir *cache = cache_open(cache_options(options, folder_path(*state, "a")));

    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(cache_delete(cache, key), 0);
        weir_watch *watch = watch_key(cache, -ENOENT);
        assert_int_equal(cache_delete(cache, key), 0);
        assert_int_equal(put_through(watch, 9, sizes[i], 0), -ECANCELED);
        assert_contains(weir_error(), "has been set or deleted");
        assert_int_equal(cache_version(cache, key), VALUE_MISSING);
        weir_watch_free(watch);

        watch = watch_key(cache, -ENOENT);
        assert_int_equal(put_through(watch, 1, sizes[i], 0), 0);
        assert_int_equal(put_through(watch, 9, sizes[i], 0), -ECANCELED);
        weir_watch_free(watch);

        watch = watch_key(cache, 0);
        assert_int_equal(cache_put(cache, key, 1, sizes[i], 0), 0);
        assert_int_equal(weir_watch_delete(watch), -ECANCELED);
        weir_watch_free(watch);

        watch = watch_key(cache, 0);
        commit_version(cache, 2);
        assert_int_equal(put_through(watch, 9, sizes[i], 0), -ECANCELED);
        weir_watch_free(watch);
        assert_int_equal(cache_version(cache, key), 2);
    }

    assert_int_equal(weir_close(cache), 0);
    cache = cache_open(cache_options(options, folder_path(*state, "a")));
    assert_int_equal(cache_version(cache, key), 2);
    assert_int_equal(weir_close(cache), 0);
}

static void other_keys_and_moves_cancel_nothing(void **state)
{
    weir *cache = cache_open(cache_options("memory=2M"));

    (void)state;
    assert_int_equal(cache_put(cache, key, 1, 100, 0), 0);
    weir_watch *watch = watch_key(cache, 0);
    cache_put_range(cache, 100, 5000, 1, 100, 0);
    assert_int_equal(weir_flush(cache), 0);

    assert_int_equal(weir_watch_delete(watch), 0);
    assert_int_equal(cache_version(cache, key), VALUE_MISSING);
    weir_watch_free(watch);

    assert_int_equal(weir_watch_new(cache, &key, sizeof key, &watch), 0);
    assert_int_equal(put_through(watch, 2, 100, 0), -ECANCELED);
    weir_watch_free(watch);
    assert_int_equal(weir_close(cache), 0);
}

static void a_kept_ttl_does_not_drift_and_a_touch_moves_it(void **state)
{
    _Atomic uint64_t seconds = 1000;
    weir_options *options = cache_options("memory=2M");

    (void)state;
    weir_options_set_clock(options, test_clock, &seconds);
    weir *cache = cache_open(options);
    assert_int_equal(cache_put(cache, key, 1, 100, 10), 0);

    weir_watch *watch = watch_key(cache, 0);
    seconds += 9;
    assert_int_equal(put_through(watch, 2, 100, WEIR_KEEP_TTL), 0);
    weir_watch_free(watch);
    assert_int_equal(cache_version(cache, key), 2);
    seconds += 1;
    assert_int_equal(weir_touch(cache, &key, sizeof key, 100), -ENOENT);

    assert_int_equal(cache_put(cache, key, 3, 100, 10), 0);
    assert_int_equal(weir_touch(cache, &key, sizeof key, 100), 0);
    seconds += 99;
    assert_int_equal(cache_version(cache, key), 3);
    seconds += 1;
    assert_int_equal(cache_version(cache, key), VALUE_MISSING);
    assert_int_equal(weir_close(cache), 0);
}

static uint64_t count_in(const weir_item *item)
{
    uint64_t number = 0;

    if (item)
        memcpy(&number, weir_item_data(item), sizeof number);
    return number;
}

static int increment(void *next, const weir_item *old, const void **value, size_t *value_size,
                     uint32_t *ttl_seconds)
{
    *(uint64_t *)next = count_in(old) + 1;
    *value = next;
    *value_size = sizeof(uint64_t);
    *ttl_seconds = 0;

    /* Makes races likely on few processors. */
    if (*(uint64_t *)next % 16 == 0)
        sched_yield();
    return WEIR_UPDATE_SET;
}

static void increment_in_queue(weir *cache, weir_queue *queue, uint64_t counter)
{
    weir_watch *watch = NULL;
    weir_completion done;

    require(weir_watch_new(cache, &counter, sizeof counter, &watch) == 0);
    do {
        require(weir_queue_watch_get(queue, watch, NULL) == 0);
        require(weir_queue_wait(queue, &done, 1, -1) == 1);
        uint64_t next = count_in(done.item) + 1;
        weir_item_release(done.item);

        require(weir_queue_watch_set(queue, watch, &next, sizeof next, 0, NULL) == 0);
        require(weir_queue_wait(queue, &done, 1, -1) == 1);
    } while (done.result == -ECANCELED);
    require(done.result == 0);
    weir_watch_free(watch);
}

static void *count_up(void *cache)
{
    weir_queue *queue = NULL;
    uint64_t next = 0;

    require(weir_queue_new(cache, 1, &queue) == 0);
    for (uint64_t i = 0; i < INCREMENTS; i++) {
        uint64_t counter = i % COUNTERS;

        if (i % 2)
            increment_in_queue(cache, queue, counter);
        else
            require(weir_update(cache, &counter, sizeof counter, increment, &next) == 0);
        if (i % 50 == 49)
            require(weir_touch(cache, &counter, sizeof counter, 0) == 0 && weir_flush(cache) == 0);
    }
    weir_queue_free(queue);
    return NULL;
}

static void check_racing_increments(weir_options *options)
{
    weir *cache = cache_open(options);
    pthread_t threads[THREADS];

    for (int i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, count_up, cache), 0);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);

    for (uint64_t counter = 0; counter < COUNTERS; counter++) {
        weir_item *item = NULL;

        assert_int_equal(weir_get(cache, &counter, sizeof counter, &item), 0);
        assert_int_equal(count_in(item), THREADS * INCREMENTS / COUNTERS);
        weir_item_release(item);
    }
    assert_int_equal(weir_close(cache), 0);
}

static void racing_increments_all_count(void **state)
{
    check_racing_increments(cache_options("memory=4M"));
    check_racing_increments(
        cache_options("devices=%s device_size=16M memory=4M", folder_path(*state, "a")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(any_change_of_the_key_cancels_a_store),
        cmocka_unit_test(other_keys_and_moves_cancel_nothing),
        cmocka_unit_test(a_kept_ttl_does_not_drift_and_a_touch_moves_it),
        folder_test(racing_increments_all_count),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
