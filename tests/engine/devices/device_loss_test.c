/* Losing up to P devices costs no hit, and losing more costs nothing but hits. */
#include <pthread.h>

#include "tests/support/fault_ring.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

static const struct shape {
    struct ec_params ec;
    unsigned devices;
} shapes[] = {{{1, 1}, 2}, {{2, 1}, 4}, {{3, 1}, 4}, {{4, 2}, 6}, {{2, 3}, 5}};

static bool is_within_parity(struct ec_params ec, uint64_t lost)
{
    return count_bits(lost) <= ec.parity;
}

/* Every count of devices, and a sample of the sets. */
static bool is_beyond_parity(struct ec_params ec, uint64_t lost)
{
    return !is_within_parity(ec, lost) &&
           (lost == first_devices(count_bits(lost)) || lost % 7 == 6);
}

/* Runs a scene on a closed, filled array for each chosen set of devices. */
static void for_each_loss(bool (*is_chosen)(struct ec_params ec, uint64_t lost),
                          void (*scene)(struct array *array, uint64_t lost))
{
    for (const struct shape *shape = shapes; shape < shapes + COUNT_OF(shapes); shape++) {
        struct array *original = array_filled(shape->ec, shape->devices, "");

        array_close(original);
        for (uint64_t lost = 1; lost < first_devices(shape->devices); lost++) {
            if (!is_chosen(shape->ec, lost))
                continue;

            struct array *array = array_copy(original);
            scene(array, lost);
            array_free(array);
        }
        array_free(original);
    }
}

static void open_without(struct array *array, uint64_t lost)
{
    array_remove(array, lost);
    array_open(array);
    assert_int_equal(cache_stat(array->cache, "failed_devices"), count_bits(lost));
    assert_int_equal(array_misses(array), 0);
    assert_int_equal(cache_stat(array->cache, "checksum_failures"), 0);
}

static void no_hit_is_lost_with_any_p_devices_missing_at_open(void **state)
{
    (void)state;
    for_each_loss(is_within_parity, open_without);
}

static void lose_in_mid_flight(struct array *array, uint64_t lost)
{
    array_open(array);
    array_remove(array, lost);
    assert_int_equal(array_misses(array), 0);

    array_churn(array);
    assert_int_equal(cache_stat(array->cache, "failed_devices"), count_bits(lost));
    array_reopen(array);
    assert_int_equal(array_misses(array), 0);
}

static void no_hit_is_lost_when_any_p_devices_vanish_from_an_open_cache(void **state)
{
    (void)state;
    for_each_loss(is_within_parity, lose_in_mid_flight);
}

static void lose_too_many(struct array *array, uint64_t lost)
{
    struct array *closed = array_copy(array);

    array_open(array);
    array_remove(array, lost);
    (void)array_misses(array);
    array_churn(array);
    array_write(array, ARRAY_KEYS, ARRAY_KEYS + 20);
    assert_int_equal(array_misses_among(array, ARRAY_KEYS, ARRAY_KEYS + 20), 0);
    array_reopen(array);
    (void)array_misses(array);

    array_remove(closed, lost);
    array_open(closed);
    (void)array_misses(closed);
    array_free(closed);
}

static void more_than_p_lost_devices_cause_misses_but_no_error(void **state)
{
    (void)state;
    for_each_loss(is_beyond_parity, lose_too_many);
}

struct pull {
    struct array *array;
    uint64_t lost;
    uint64_t steps_left;
};

static void pull_when_due(void *context)
{
    struct pull *pull = context;

    if (pull->steps_left && --pull->steps_left == 0)
        array_remove(pull->array, pull->lost);
}

static void no_hit_is_lost_whichever_write_a_device_dies_in(void **state)
{
    struct array *original = array_filled((struct ec_params){2, 1}, 3, "");
    (void)state;

    array_close(original);
    for (uint64_t step = 1, steps_left = 0; !steps_left; step += 11) {
        struct array *array = array_copy(original);
        struct pull pull = {array, bit((unsigned)(step % 3)), step};

        simulated_watch(array->machine, pull_when_due, &pull);
        array_open(array);
        array_churn(array);
        array_reopen(array);
        simulated_watch(array->machine, NULL, NULL);
        assert_int_equal(array_misses(array), 0);
        steps_left = pull.steps_left;
        array_free(array);
    }
    array_free(original);
}

static void *read_everything(void *array)
{
    for (int round = 0; round < 5; round++)
        require(array_misses_among(array, 0, ARRAY_KEYS) == 0);
    return NULL;
}

static void readers_notice_nothing_of_a_failure_and_the_rebuild(void **state)
{
    struct array *array = array_filled((struct ec_params){2, 2}, 6, "");
    pthread_t readers[2];
    (void)state;

    for (size_t i = 0; i < COUNT_OF(readers); i++)
        assert_int_equal(pthread_create(&readers[i], NULL, read_everything, array), 0);
    for (unsigned device = 0; device < 2; device++) {
        array_remove(array, bit(device));
        array_write(array, ARRAY_KEYS, ARRAY_KEYS + 100);
    }
    assert_int_equal(weir_repair(array->cache), 0);
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        pthread_join(readers[i], NULL);

    assert_true(cache_stat(array->cache, "rebuilt_extents") > 0);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

static void without_parity_only_the_lost_device_s_share_is_missed(void **state)
{
    struct array *array = array_filled((struct ec_params){4, 0}, 4, "");
    (void)state;

    array_write(array, ARRAY_KEYS, 1000);
    array_remove(array, bit(2));
    uint64_t misses = array_misses(array);
    assert_in_range(misses, 100, 450);

    array_reopen(array);
    assert_int_equal(array_misses(array), misses);
    array_free(array);
}

static void sixty_four_devices_survive_the_loss_of_four(void **state)
{
    static const struct ec_params codes[] = {{8, 4}, {60, 4}};
    uint64_t lost = bit(0) | bit(5) | bit(62) | bit(63);
    (void)state;

    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        struct array *array = array_filled(codes[i], 64, "device_size=2M");

        array_remove(array, lost);
        assert_int_equal(array_misses(array), 0);
        array_churn(array);
        array_close(array);

        array_replace(array, lost);
        array_open(array);
        assert_int_equal(weir_repair(array->cache), 0);
        assert_int_equal(cache_stat(array->cache, "failed_devices"), 0);
        assert_int_equal(cache_stat(array->cache, "degraded_segments"), 0);
        assert_int_equal(array_worst_misses(array, bit(1) | bit(2) | bit(3) | bit(61), 4), 0);
        array_free(array);
    }
}

static void unequal_devices_survive_the_loss_of_any_one(void **state)
{
    static const uint64_t mebibytes[] = {4, 6, 8, 9, 12, 16, 20};
    struct array *array =
        array_new((struct ec_params){3, 1}, COUNT_OF(mebibytes), "device_size=4M");
    (void)state;

    for (unsigned device = 0; device < array->count; device++)
        simulated_blank(array->machine, array_name(device), mebibytes[device] * MIB);
    array_open(array);
    array_write(array, 0, 1000);
    assert_int_equal(array_worst_misses(array, first_devices(array->count), 1), 0);
    array_free(array);
}

static void a_small_survivor_does_not_shrink_the_cache_to_its_own_size(void **state)
{
    struct array *array =
        array_new((struct ec_params){2, 1}, 4, "segment_size=256k device_size=1M");
    (void)state;

    for (unsigned device = 0; device < array->count; device++)
        simulated_blank(array->machine, array_name(device), device == 3 ? MIB : 16 * MIB);
    array_open(array);
    array_write(array, 0, 600);
    array_remove(array, bit(0));
    assert_int_equal(weir_repair(array->cache), 0);
    array_write(array, 600, 1200);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_hit_is_lost_with_any_p_devices_missing_at_open),
        cmocka_unit_test(no_hit_is_lost_when_any_p_devices_vanish_from_an_open_cache),
        cmocka_unit_test(more_than_p_lost_devices_cause_misses_but_no_error),
        cmocka_unit_test(no_hit_is_lost_whichever_write_a_device_dies_in),
        cmocka_unit_test(readers_notice_nothing_of_a_failure_and_the_rebuild),
        cmocka_unit_test(without_parity_only_the_lost_device_s_share_is_missed),
        cmocka_unit_test(sixty_four_devices_survive_the_loss_of_four),
        cmocka_unit_test(unequal_devices_survive_the_loss_of_any_one),
        cmocka_unit_test(a_small_survivor_does_not_shrink_the_cache_to_its_own_size),
    };
    return run_tests_on_both_backends(tests);
}
