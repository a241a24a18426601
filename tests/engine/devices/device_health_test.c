/* Delays and errors that are not a device's fault must not count against it. */
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/fault_ring.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

static const struct ec_params single = {1, 0};
static const struct ec_params three_plus_one = {3, 1};

static void *write_and_sync(void *argument)
{
    struct array *array = argument;

    array_write(array, 0, ARRAY_KEYS);
    require(weir_sync(array->cache) == 0);
    return NULL;
}

static void *read_all(void *array)
{
    require(array_misses(array) == 0);
    return NULL;
}

/* Stops the process with a read, a write and a sync in flight, which end soon after it continues.
 * The last device has none of the journal yet, whose writes have no timeout. */
static void stop_with_requests_in_flight(void)
{
    static const unsigned calls[] = {ON_READ, ON_WRITE, ON_SYNC};
    struct array *arrays[] = {array_filled(single, 1, "device_timeout=2"),
                              array_filled(three_plus_one, 4, "device_timeout=2"),
                              array_filled(three_plus_one, 4, "device_timeout=2")};
    pthread_t threads[COUNT_OF(calls)];

    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        array_set_faults(arrays[i], arrays[i]->count - 1, (struct faults){.stalling = calls[i]});
        require(pthread_create(&threads[i], NULL, i ? write_and_sync : read_all, arrays[i]) == 0);
    }
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        while (!simulated_traffic(arrays[i]->machine, NULL).stalled)
            usleep(1000);
    }

    require(raise(SIGSTOP) == 0);
    usleep(350000);
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        array_set_faults(arrays[i], arrays[i]->count - 1, (struct faults){0});
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        require(pthread_join(threads[i], NULL) == 0);
        require(cache_stat(arrays[i]->cache, "failed_devices") == 0);
        array_free(arrays[i]);
    }
}

static void a_stopped_process_retires_no_device(void **state)
{
    int status = 0;
    (void)state;

    pid_t child = fork();
    if (child == 0) {
        stop_with_requests_in_flight();
        _exit(0);
    }

    assert_int_equal(waitpid(child, &status, WUNTRACED), child);
    assert_true(WIFSTOPPED(status));
    usleep(2100000);
    assert_int_equal(kill(child, SIGCONT), 0);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

/* Each value fills a batch of completions, so most of them wait in the ring while the caller
 * sleeps. */
static void a_slow_caller_neither_retires_a_device_nor_makes_it_seem_slow(void **state)
{
    enum { KEYS = 60, VALUE_BYTES = 140000, PAUSE_US = 25000 };
    struct array *array = array_new(single, 1, "device_timeout=0.8");
    weir_queue *queue = NULL;
    weir_completion done;
    (void)state;

    array_open(array);
    cache_put_range(array->cache, 0, KEYS, 1, VALUE_BYTES, 0);
    array_reopen(array);
    assert_int_equal(weir_queue_new(array->cache, KEYS, &queue), 0);
    for (uint64_t key = 0; key < KEYS; key++)
        assert_int_equal(weir_queue_get(queue, &key, sizeof key, NULL), 0);

    for (int i = 0; i < KEYS; i++) {
        assert_int_equal(weir_queue_wait(queue, &done, 1, -1), 1);
        assert_int_equal(done.result, 0);
        weir_item_release(done.item);
        usleep(PAUSE_US);
    }
    weir_queue_free(queue);
    assert_int_equal(cache_stat(array->cache, "failed_devices"), 0);
    assert_in_range(array_device_stat(array, 0, "read_latency_ns"), 0, PAUSE_US * 1000 / 2);
    array_free(array);
}

static void a_caller_that_never_waits_still_learns_that_a_device_hangs(void **state)
{
    struct array *array = array_filled(single, 1, "");
    weir_queue *queue = NULL;
    weir_completion done;
    uint64_t key = 1;
    (void)state;

    array->options = "device_timeout=0.4";
    array_reopen(array);
    array_set_faults(array, 0, (struct faults){.stalling = ON_READ});
    assert_int_equal(weir_queue_new(array->cache, 1, &queue), 0);
    assert_int_equal(weir_queue_get(queue, &key, sizeof key, NULL), 0);
    for (int polls = 0; weir_queue_wait(queue, &done, 1, 0) == 0; polls++) {
        assert_true(polls < 200);
        usleep(30000);
    }
    assert_int_equal(done.result, -ENOENT);
    assert_int_equal(cache_stat(array->cache, "failed_devices"), 1);

    array_set_faults(array, 0, (struct faults){0});
    weir_queue_free(queue);
    array_free(array);
}

static void writes_and_syncs_outwait_a_lack_of_memory(void **state)
{
    static const struct faults shortages[] = {
        {.failing = ON_WRITE, .error = -ENOMEM, .times = 100},
        {.failing = ON_WRITE, .error = -EAGAIN, .times = 100, .offset = 0, .size = 8 * MIB},
        {.failing = ON_SYNC, .error = -ENOMEM, .times = 1050},
    };
    struct array *array = array_filled(single, 1, "device_timeout=0.8");
    uint64_t errors = 0;
    (void)state;

    for (size_t i = 0; i < COUNT_OF(shortages); i++) {
        array_set_faults(array, 0, shortages[i]);
        write_and_sync(array);
        errors += shortages[i].times;
        assert_int_equal(simulated_traffic(array->machine, NULL).errors, errors);
    }
    assert_int_equal(array_device_stat(array, 0, "errors"), 0);
    array_reopen(array);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

/* With a device lost, some gets depend on reads of other chunks than their own. */
static void gets_fail_for_lack_of_memory_but_nothing_is_lost(void **state)
{
    struct array *array = array_filled(three_plus_one, 4, "");
    unsigned refused = 0;
    (void)state;

    array_close(array);
    array_remove(array, bit(0));
    array_open(array);
    array_set_faults(array, 1, (struct faults){.failing = ON_READ, .error = -ENOMEM});
    for (uint64_t key = 0; key < ARRAY_KEYS; key += 2) {
        weir_item *item = NULL;
        int rc = weir_get(array->cache, &key, sizeof key, &item);

        assert_true(rc == 0 || rc == -ENOMEM);
        refused += rc == -ENOMEM;
        weir_item_release(item);
    }
    assert_true(refused > 16);

    array_set_faults(array, 1, (struct faults){0});
    assert_int_equal(array_device_stat(array, 1, "errors"), 0);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

static void an_open_that_lacks_memory_for_a_read_loses_nothing(void **state)
{
    struct array *original = array_filled(single, 1, "");
    unsigned passing = 0;
    (void)state;

    for (bool met_shortage = true; met_shortage; passing++) {
        struct array *array = array_copy(original);

        array_set_faults(array, 0,
                         (struct faults){.failing = ON_READ, .error = -ENOMEM, .after = passing});
        int rc = cache_try_open(array_options(array), &array->cache);
        met_shortage = simulated_traffic(array->machine, NULL).errors > 0;
        array_set_faults(array, 0, (struct faults){0});
        if (rc < 0) {
            assert_int_equal(rc, -ENOMEM);
            array_open(array);
        }
        assert_int_equal(array_misses(array), 0);
        array_free(array);
    }
    assert_true(passing > 3);
    array_free(original);
}

static void *read_some(void *array)
{
    require(array_misses_among(array, 0, 40) == 0);
    return NULL;
}

/* There are more threads than the cache keeps idle queues, and each gives up reads that hang. */
static void no_get_waits_for_a_read_that_hedging_gave_up(void **state)
{
    struct array *array = array_filled((struct ec_params){1, 1}, 2, "device_timeout=20");
    pthread_t threads[48];
    (void)state;

    array_write(array, ARRAY_KEYS, 2 * ARRAY_KEYS);
    for (unsigned stalled = 0; stalled < 2; stalled++) {
        array_set_faults(array, stalled, (struct faults){.stalling = ON_READ});
        array_set_faults(array, !stalled, (struct faults){.read_latency_us = 3000});
        for (size_t i = 0; i < COUNT_OF(threads); i++)
            assert_int_equal(pthread_create(&threads[i], NULL, read_some, array), 0);
        for (size_t i = 0; i < COUNT_OF(threads); i++)
            assert_int_equal(pthread_join(threads[i], NULL), 0);
        array_set_faults(array, stalled, (struct faults){0});
    }
    assert_true(cache_stat(array->cache, "hedged_reads") > 0);
    assert_int_equal(cache_stat(array->cache, "failed_devices"), 0);
    array_free(array);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stopped_process_retires_no_device),
        cmocka_unit_test(a_slow_caller_neither_retires_a_device_nor_makes_it_seem_slow),
        cmocka_unit_test(a_caller_that_never_waits_still_learns_that_a_device_hangs),
        cmocka_unit_test(writes_and_syncs_outwait_a_lack_of_memory),
        cmocka_unit_test(gets_fail_for_lack_of_memory_but_nothing_is_lost),
        cmocka_unit_test(an_open_that_lacks_memory_for_a_read_loses_nothing),
        cmocka_unit_test(no_get_waits_for_a_read_that_hedging_gave_up),
    };
    return run_tests_on_both_backends(tests);
}
