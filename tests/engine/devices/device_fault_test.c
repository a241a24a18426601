/* Devices that return bad bytes or errors, are slow, or hang. */
#include <errno.h>
#include <unistd.h>

#include "flash/format/layout.h"
#include "tests/support/fault_ring.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

static const struct ec_params three_plus_one = {3, 1};

/* Inverts a byte in every sector of a device's first extents. */
static void corrupt(struct array *array, unsigned device)
{
    uint64_t start = layout_of(16 * MIB, CHUNK_BYTES).extents_offset;

    for (uint64_t offset = start; offset < start + 3 * MIB; offset += 512)
        simulated_flip(array->machine, array_name(device), offset + 100, 1);
}

static struct device_traffic traffic_of(struct array *array, unsigned device)
{
    return simulated_traffic(array->machine, array_name(device));
}

static void damaged_bytes_are_rebuilt_and_charged_to_their_device(void **state)
{
    (void)state;
    for (unsigned damaged = 0; damaged < 4; damaged++) {
        struct array *array = array_filled(three_plus_one, 4, "");

        corrupt(array, damaged);
        assert_int_equal(array_misses(array), 0);
        assert_true(cache_stat(array->cache, "checksum_failures") > 0);
        assert_true(cache_stat(array->cache, "reconstructed_reads") > 0);
        for (unsigned device = 0; device < 4; device++)
            assert_int_equal(array_device_stat(array, device, "errors") > 0, device == damaged);

        array_reopen(array);
        assert_int_equal(array_misses(array), 0);
        array_free(array);
    }
}

static void two_parities_mend_a_damaged_device_beside_a_lost_or_damaged_one(void **state)
{
    struct array *original = array_filled((struct ec_params){3, 2}, 5, "");
    (void)state;

    array_close(original);
    for (unsigned pair = 0; pair < 2 * 5; pair++) {
        unsigned damaged = pair / 2;
        unsigned other = (damaged + 1 + pair % 2) % 5;
        struct array *array = array_copy(original);
        corrupt(array, damaged);
        assert_int_equal(array_worst_misses(array, bit(other), 1), 0);
        corrupt(array, other);
        array_open(array);
        assert_int_equal(array_misses(array), 0);
        array_free(array);
    }
    array_free(original);
}

static void damage_beyond_the_parity_is_a_miss(void **state)
{
    struct array *array = array_filled(three_plus_one, 4, "");
    (void)state;

    corrupt(array, 0);
    corrupt(array, 1);
    assert_in_range(array_misses(array), 1, ARRAY_KEYS - 1);
    assert_true(cache_stat(array->cache, "lost_objects") > 0);
    array_free(array);
}

static void a_rare_read_error_is_rebuilt_and_does_not_cost_the_device(void **state)
{
    struct array *array = array_filled(three_plus_one, 4, "");
    (void)state;

    array_write(array, ARRAY_KEYS, 1000);
    array_set_faults(array, 2, (struct faults){.failing = ON_READ, .every = 25});

    /* On a busy machine the device may seem slow for a while, and is then seldom read. */
    for (int round = 0; round < 100 && !array_device_stat(array, 2, "errors"); round++)
        assert_int_equal(array_misses(array), 0);
    assert_true(traffic_of(array, 2).errors > 0);
    assert_true(array_device_stat(array, 2, "errors") > 0);
    assert_int_equal(array_device_stat(array, 2, "state"), WEIR_DEVICE_ACTIVE);
    array_free(array);
}

/* Even once the faults are gone, neither this cache nor the next trusts the device. */
static void check_retirement(unsigned device, struct faults faults, const char *options)
{
    struct array *array = array_filled(three_plus_one, 4, options);

    array_set_faults(array, device, faults);
    array_write(array, 0, ARRAY_KEYS);
    for (int round = 0; round < 1000 && !cache_stat(array->cache, "failed_devices"); round++) {
        assert_int_equal(array_misses(array), 0);
        usleep(20000);
    }
    assert_int_equal(array_device_stat(array, device, "state"), WEIR_DEVICE_FAILED);
    array_set_faults(array, device, (struct faults){0});
    array_churn(array);

    struct array *killed = array_copy(array);
    array_open(killed);
    array_write(killed, ARRAY_KEYS, 2 * ARRAY_KEYS);
    assert_int_equal(array_misses(killed), 0);
    assert_int_equal(cache_stat(killed->cache, "failed_devices"), 1);
    assert_int_equal(array_device_stat(killed, device, "state"), WEIR_DEVICE_FAILED);
    assert_int_equal(traffic_of(killed, device).writes + traffic_of(killed, device).buffered_writes,
                     0);
    array_free(killed);
    array_free(array);
}

static const unsigned calls[] = {ON_READ, ON_WRITE, ON_SYNC};

static void a_device_that_keeps_failing_is_retired_for_good(void **state)
{
    (void)state;
    for (unsigned i = 0; i < COUNT_OF(calls); i++)
        check_retirement(i, (struct faults){.failing = calls[i]}, "");
}

/* The last device has none of the journal yet, whose writes only reach the page cache. */
static void a_device_that_hangs_is_retired_for_good(void **state)
{
    (void)state;
    for (unsigned i = 0; i < COUNT_OF(calls); i++)
        check_retirement(3, (struct faults){.stalling = calls[i]}, "device_timeout=1.2");
}

static void what_is_written_after_a_retirement_has_parity_too(void **state)
{
    struct array *array = array_filled(three_plus_one, 4, "");
    (void)state;

    array_remove(array, bit(0));
    assert_int_equal(weir_repair(array->cache), 0);
    uint64_t degraded = cache_stat(array->cache, "degraded_segments");
    array_write(array, 0, ARRAY_KEYS);
    assert_true(cache_stat(array->cache, "degraded_segments") <= degraded);
    assert_int_equal(array_worst_misses(array, first_devices(4) & ~bit(0), 1), 0);
    array_free(array);
}

/* Gets every key while the second device answers no read. Returns its reads before that. */
static uint64_t read_past_a_stall(struct array *array)
{
    uint64_t reads = traffic_of(array, 1).reads;

    array_write(array, ARRAY_KEYS, 800);
    array_set_faults(array, 1, (struct faults){.stalling = ON_READ});
    assert_int_equal(array_misses(array), 0);
    array_set_faults(array, 1, (struct faults){0});
    return reads;
}

static void reads_that_stall_are_raced_and_do_not_pile_up(void **state)
{
    struct array *array = array_filled(three_plus_one, 4, "device_timeout=600");
    (void)state;

    uint64_t reads = read_past_a_stall(array);
    uint64_t raced = cache_stat(array->cache, "hedged_reads");
    assert_true(raced > 100);

    /* The close waits for every read that was given up. */
    array_close(array);
    assert_in_range(traffic_of(array, 1).reads - reads, 1, raced / 2);
    array_free(array);
}

static void a_device_is_read_again_after_a_stall(void **state)
{
    struct array *array = array_filled(three_plus_one, 4, "device_timeout=600");
    (void)state;

    uint64_t enough_reads = read_past_a_stall(array) + 150;
    for (int round = 0; round < 100 && traffic_of(array, 1).reads < enough_reads; round++)
        assert_int_equal(array_misses(array), 0);
    assert_true(traffic_of(array, 1).reads >= enough_reads);
    assert_int_equal(cache_stat(array->cache, "failed_devices"), 0);
    array_free(array);
}

static void a_stalled_device_does_not_hold_up_a_deep_queue(void **state)
{
    enum { DEPTH = 600 };
    struct array *array = array_filled(three_plus_one, 4, "device_timeout=600");
    weir_queue *queue = NULL;
    weir_completion done;
    (void)state;

    array_write(array, ARRAY_KEYS, DEPTH);
    array_set_faults(array, 1, (struct faults){.stalling = ON_READ});
    assert_int_equal(weir_queue_new(array->cache, DEPTH, &queue), 0);
    for (uint64_t key = 0; key < DEPTH; key++)
        assert_int_equal(weir_queue_get(queue, &key, sizeof key, (void *)key), 0);

    for (int i = 0; i < DEPTH; i++) {
        assert_int_equal(weir_queue_wait(queue, &done, 1, 20000), 1);
        assert_int_equal(done.result, 0);
        assert_int_equal(value_version(weir_item_data(done.item), weir_item_size(done.item),
                                       (uint64_t)done.context),
                         array->versions[(uint64_t)done.context]);
        weir_item_release(done.item);
    }
    array_set_faults(array, 1, (struct faults){0});
    weir_queue_free(queue);
    array_free(array);
}

static void each_device_has_its_own_statistics(void **state)
{
    struct array *array = array_new((struct ec_params){2, 2}, 4, "");
    uint64_t total = 0;
    (void)state;

    array_open(array);
    array_close(array);
    array_remove(array, bit(3));
    array_open(array);
    array_write(array, 0, ARRAY_KEYS);
    for (unsigned device = 0; device < 4; device++)
        total += array_device_stat(array, device, "bytes_written");
    assert_int_equal(total, cache_stat(array->cache, "flash_bytes_written"));

    array_set_faults(array, 0, (struct faults){.failing = ON_SYNC});
    assert_int_equal(weir_sync(array->cache), 0);
    array_set_faults(array, 1, (struct faults){.read_latency_us = 500});

    /* The estimate moves by an eighth at a time, and skips reads that were collected late. */
    for (int round = 0; round < 100 && array_device_stat(array, 1, "read_latency_ns") < 400000;
         round++)
        assert_int_equal(array_misses(array), 0);

    assert_int_equal(array_device_stat(array, 0, "state"), WEIR_DEVICE_FAILED);
    assert_int_equal(array_device_stat(array, 0, "errors"), 1);
    assert_int_equal(array_device_stat(array, 1, "state"), WEIR_DEVICE_ACTIVE);
    assert_int_equal(array_device_stat(array, 1, "errors"), 0);
    assert_int_equal(array_device_stat(array, 1, "bytes"), 16 * MIB);
    assert_true(array_device_stat(array, 1, "read_latency_ns") >= 400000);
    assert_int_equal(array_device_stat(array, 3, "state"), WEIR_DEVICE_MISSING);
    assert_int_equal(array_device_stat(array, 3, "bytes_written"), 0);
    assert_int_equal(weir_stat(array->cache, "device.4.state", &total), -EINVAL);
    array_free(array);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(damaged_bytes_are_rebuilt_and_charged_to_their_device),
        cmocka_unit_test(two_parities_mend_a_damaged_device_beside_a_lost_or_damaged_one),
        cmocka_unit_test(damage_beyond_the_parity_is_a_miss),
        cmocka_unit_test(a_rare_read_error_is_rebuilt_and_does_not_cost_the_device),
        cmocka_unit_test(a_device_that_keeps_failing_is_retired_for_good),
        cmocka_unit_test(a_device_that_hangs_is_retired_for_good),
        cmocka_unit_test(what_is_written_after_a_retirement_has_parity_too),
        cmocka_unit_test(each_device_has_its_own_statistics),
        cmocka_unit_test(reads_that_stall_are_raced_and_do_not_pile_up),
        cmocka_unit_test(a_device_is_read_again_after_a_stall),
        cmocka_unit_test(a_stalled_device_does_not_hold_up_a_deep_queue),
    };
    return run_tests_on_both_backends(tests);
}
