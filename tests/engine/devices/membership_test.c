/* Devices come, go and come back, and none of them brings back an old value. */
#include "flash/format/superblock.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

static const struct ec_params mirror = {1, 1};
static const struct ec_params two_plus_one = {2, 1};

static void open_with(struct array *array, uint64_t devices)
{
    if (array->cache)
        array_close(array);
    array_choose(array, devices);
    array_open(array);
}

static void devices_may_be_named_in_any_order(void **state)
{
    struct array *array = array_filled((struct ec_params){3, 1}, 5, "");
    struct random random = {1};
    (void)state;

    for (int round = 0; round < 8; round++) {
        for (unsigned i = 1; i < array->count; i++) {
            uint64_t other = random_below(&random, i + 1);
            unsigned device = array->order[i];

            array->order[i] = array->order[other];
            array->order[other] = device;
        }
        array_reopen(array);
        assert_int_equal(array_misses(array), 0);
        assert_int_equal(cache_stat(array->cache, "degraded_segments"), 0);
        assert_int_equal(cache_stat(array->cache, "checksum_failures"), 0);
        array_churn(array);
    }
    array_free(array);
}

static void an_added_device_brings_room_and_keeps_the_contents(void **state)
{
    struct array *array = array_filled(two_plus_one, 3, "device_size=4M");
    uint64_t capacity = cache_stat(array->cache, "capacity_bytes");
    (void)state;

    open_with(array, first_devices(4));
    assert_int_equal(array_misses(array), 0);
    assert_true(cache_stat(array->cache, "capacity_bytes") > capacity * 5 / 4);

    array_write(array, ARRAY_KEYS, 700);
    assert_true(array_device_stat(array, 3, "bytes_written") > MIB);
    assert_int_equal(array_worst_misses(array, first_devices(4), 1), 0);
    array_free(array);
}

static void a_device_that_sat_out_a_run_is_used_again_without_its_old_values(void **state)
{
    (void)state;
    for (unsigned absent = 0; absent < 3; absent++) {
        struct array *array = array_filled(two_plus_one, 3, "");

        open_with(array, first_devices(3) & ~bit(absent));
        array_churn(array);
        array_close(array);

        array_choose(array, first_devices(3));
        assert_int_equal(array_worst_misses(array, first_devices(3), 1), 0);
        array_open(array);
        assert_int_equal(cache_stat(array->cache, "failed_devices"), 0);
        assert_int_equal(cache_stat(array->cache, "degraded_segments"), 0);
        array_free(array);
    }
}

/* The array is closed, and the device has been put back to an earlier state. */
static void check_rolled_back(struct array *array, unsigned device)
{
    uint64_t others = first_devices(array->count) & ~bit(device);

    /* With another device gone too, hits may be lost. */
    if (count_bits(others) > 1)
        (void)array_worst_misses(array, others, 1);

    array_open(array);
    assert_int_equal(array_misses(array), 0);
    assert_int_equal(weir_repair(array->cache), 0);
    assert_int_equal(array_worst_misses(array, others, 1), 0);
}

static void roll_back_each_device(bool saved_while_open)
{
    for (unsigned devices = 2; devices <= 3; devices++) {
        for (unsigned device = 0; device < devices; device++) {
            struct array *array =
                array_filled((struct ec_params){(uint8_t)(devices - 1), 1}, devices, "");

            if (!saved_while_open)
                array_close(array);
            simulated_save(array->machine, array_name(device));
            if (!saved_while_open)
                array_open(array);

            /* No sync lies between the copy and the close. */
            for (uint64_t key = 0; key < ARRAY_KEYS; key += 2) {
                array->versions[key] = ++array->last_version;
                assert_int_equal(cache_put(array->cache, key, array->last_version, 5000, 0), 0);
            }
            array_close(array);
            simulated_restore(array->machine, array_name(device));
            check_rolled_back(array, device);
            array_free(array);
        }
    }
}

static void a_device_put_back_to_an_earlier_close_is_rebuilt(void **state)
{
    (void)state;
    roll_back_each_device(false);
}

static void a_device_put_back_to_the_middle_of_the_last_run_is_rebuilt(void **state)
{
    (void)state;
    roll_back_each_device(true);
}

static void a_device_put_back_to_just_before_a_kill_undoes_no_delete(void **state)
{
    (void)state;
    for (unsigned device = 0; device < 3; device++) {
        struct array *array = array_filled(two_plus_one, 3, "");

        simulated_save(array->machine, array_name(device));
        for (uint64_t key = 0; key < ARRAY_KEYS / 2; key++)
            assert_int_equal(cache_delete(array->cache, key), 0);

        struct array *killed = array_copy(array);
        simulated_restore(killed->machine, array_name(device));
        array_open(killed);
        assert_int_equal(array_misses_among(killed, 0, ARRAY_KEYS / 2), ARRAY_KEYS / 2);
        assert_int_equal(array_misses_among(killed, ARRAY_KEYS / 2, ARRAY_KEYS), 0);
        array_free(killed);
        array_free(array);
    }
}

static void a_replaced_device_comes_back_as_a_blank_one(void **state)
{
    struct array *array = array_filled(two_plus_one, 3, "");
    (void)state;

    open_with(array, bit(1) | bit(2) | bit(3));
    array_churn(array);
    assert_int_equal(weir_repair(array->cache), 0);
    array_close(array);

    /* Beside its replacement, and in place of it. */
    for (unsigned devices = 3; devices <= 4; devices++) {
        struct array *copy = array_copy(array);

        open_with(copy, first_devices(devices));
        assert_int_equal(array_misses(copy), 0);
        assert_int_equal(weir_repair(copy->cache), 0);
        assert_int_equal(array_worst_misses(copy, first_devices(devices), 1), 0);
        array_free(copy);
    }
    array_free(array);
}

static void mirror_halves_used_apart_start_empty_when_rejoined(void **state)
{
    static const int extra_opens[] = {0, 3, HISTORY_LENGTH + 2};
    (void)state;

    for (size_t i = 0; i < COUNT_OF(extra_opens); i++) {
        struct array *array = array_filled(mirror, 2, "");

        /* The half that looks the later one lacks the latest changes. */
        for (int open = 0; open <= extra_opens[i]; open++)
            open_with(array, bit(0));
        open_with(array, bit(1));
        array_churn(array);

        open_with(array, first_devices(2));
        assert_int_equal(cache_stat(array->cache, "objects"), 0);
        array_write(array, 0, ARRAY_KEYS);
        assert_int_equal(array_worst_misses(array, first_devices(2), 1), 0);
        array_free(array);
    }
}

static void a_device_that_was_away_for_many_opens_does_not_empty_the_cache(void **state)
{
    struct array *array = array_filled(mirror, 2, "");
    (void)state;

    for (int open = 0; open < HISTORY_LENGTH + 2; open++)
        open_with(array, bit(0));
    array_churn(array);
    open_with(array, first_devices(2));
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

/* Device 0 fails beside device 1, and then comes back beside device 2. */
static void check_return_of_failed_device(struct array *array)
{
    array_remove(array, bit(0));
    array_churn(array);
    array_close(array);

    array_return(array, bit(0));
    open_with(array, bit(0) | bit(2));
    assert_int_equal(array_device_stat(array, 0, "state"), WEIR_DEVICE_FAILED);
    assert_true(array_misses(array) > 0);
    array_free(array);
}

static void a_failed_mirror_half_that_returns_alone_serves_nothing_old(void **state)
{
    (void)state;
    check_return_of_failed_device(array_filled(mirror, 2, ""));
}

static void a_failed_device_that_returns_with_a_missing_one_serves_nothing_old(void **state)
{
    struct array *array = array_filled((struct ec_params){2, 1}, 3, "");
    (void)state;

    open_with(array, bit(0) | bit(1));
    check_return_of_failed_device(array);
}

static void a_minority_of_the_devices_starts_empty(void **state)
{
    struct array *array = array_filled((struct ec_params){3, 1}, 4, "");
    (void)state;

    open_with(array, bit(0) | bit(1) | bit(2));
    array_churn(array);
    open_with(array, bit(3));
    assert_int_equal(cache_stat(array->cache, "objects"), 0);
    array_free(array);
}

static void a_dead_device_that_stays_on_the_list_never_stops_an_open(void **state)
{
    (void)state;
    for (int vanishes = 0; vanishes < 2; vanishes++) {
        struct array *array = array_filled(two_plus_one, 3, "");

        array_close(array);
        if (vanishes)
            array_remove(array, bit(1));
        else
            array_set_faults(array, 1, (struct faults){.failing = ON_ALL});

        /* The second time, its replacement has long taken over. */
        for (int open = 0; open < 2; open++) {
            open_with(array, first_devices(4));
            assert_int_not_equal(array_device_stat(array, 1, "state"), WEIR_DEVICE_ACTIVE);
            assert_int_equal(array_misses(array), 0);
        }
        array_free(array);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(devices_may_be_named_in_any_order),
        cmocka_unit_test(an_added_device_brings_room_and_keeps_the_contents),
        cmocka_unit_test(a_device_that_sat_out_a_run_is_used_again_without_its_old_values),
        cmocka_unit_test(a_device_put_back_to_an_earlier_close_is_rebuilt),
        cmocka_unit_test(a_device_put_back_to_the_middle_of_the_last_run_is_rebuilt),
        cmocka_unit_test(a_device_put_back_to_just_before_a_kill_undoes_no_delete),
        cmocka_unit_test(a_replaced_device_comes_back_as_a_blank_one),
        cmocka_unit_test(a_device_that_was_away_for_many_opens_does_not_empty_the_cache),
        cmocka_unit_test(a_failed_device_that_returns_with_a_missing_one_serves_nothing_old),
        cmocka_unit_test(a_minority_of_the_devices_starts_empty),
        cmocka_unit_test(mirror_halves_used_apart_start_empty_when_rejoined),
        cmocka_unit_test(a_failed_mirror_half_that_returns_alone_serves_nothing_old),
        cmocka_unit_test(a_dead_device_that_stays_on_the_list_never_stops_an_open),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
