/* Lost chunks are rebuilt, after which as many devices may be lost again. */
#include <unistd.h>

#include "base/clock.h"
#include "flash/format/layout.h"
#include "tests/support/fault_ring.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

static void repair_fully(struct array *array)
{
    assert_int_equal(weir_repair(array->cache), 0);
    assert_int_equal(cache_stat(array->cache, "degraded_segments"), 0);
}

static void blank_replacements_restore_the_full_parity(void **state)
{
    static const struct ec_params codes[] = {{1, 1}, {2, 1}, {3, 2}, {1, 2}};
    (void)state;

    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        uint64_t lost = first_devices(codes[i].parity);
        struct array *array = array_filled(codes[i], ec_width(codes[i]), "");

        /* What is written meanwhile must get its parity too. */
        array_remove(array, lost);
        array_churn(array);
        array_write(array, ARRAY_KEYS, 2 * ARRAY_KEYS);
        array_close(array);

        array_replace(array, lost);
        array_open(array);
        assert_int_equal(cache_stat(array->cache, "failed_devices"), 0);
        assert_true(cache_stat(array->cache, "degraded_segments") > 0);
        repair_fully(array);
        assert_int_equal(array_worst_misses(array, first_devices(array->count), codes[i].parity),
                         0);
        array_free(array);
    }
}

static void every_device_can_be_replaced_in_turn(void **state)
{
    struct array *array = array_filled((struct ec_params){3, 1}, 4, "");
    (void)state;

    for (unsigned device = 0; device < array->count; device++) {
        array_close(array);
        array_replace(array, bit(device));
        array_open(array);
        repair_fully(array);
    }
    assert_int_equal(array_misses(array), 0);
    assert_int_equal(cache_stat(array->cache, "checksum_failures"), 0);
    array_free(array);
}

static void repair_onto_the_survivors_lets_one_device_after_another_go(void **state)
{
    struct array *array = array_filled((struct ec_params){2, 1}, 6, "");
    (void)state;

    array_churn(array);
    for (unsigned device = 0; device < 3; device++) {
        array_remove(array, bit(device));
        repair_fully(array);
        assert_int_equal(
            array_worst_misses(array, first_devices(6) & ~first_devices(device + 1), 1), 0);
    }
    array_free(array);
}

static void the_background_rebuilds_chunks_and_journal_unasked(void **state)
{
    struct array *array = array_filled((struct ec_params){2, 1}, 4, "rebuild_rate=1G/s");
    uint64_t journal_writes = simulated_traffic(array->machine, array_name(2)).buffered_writes;
    (void)state;

    /* The journal begins on the first two devices. */
    assert_int_equal(journal_writes, 0);
    array_remove(array, bit(0));
    array_churn(array);
    assert_true(cache_await(array->cache, "degraded_segments", 0, 0));
    assert_true(cache_stat(array->cache, "rebuilt_extents") > 0);

    array_close(array);
    assert_int_equal(array_worst_misses(array, first_devices(4) & ~bit(0), 1), 0);
    array_free(array);
}

static struct array *with_a_blank_replacement(const char *options)
{
    struct array *array = array_filled((struct ec_params){2, 1}, 3, "");

    array_write(array, ARRAY_KEYS, 1000);
    array_close(array);
    array_replace(array, bit(1));
    array->options = options;
    array_open(array);
    return array;
}

/* However slow the machine, the bytes can only be fewer. */
static void the_background_writes_no_more_than_the_rebuild_rate(void **state)
{
    uint64_t started_ns = monotonic_ns();
    struct array *array = with_a_blank_replacement("rebuild_rate=1M/s");
    (void)state;

    assert_true(cache_await(array->cache, "rebuild_bytes_written", 3 * CHUNK_BYTES, UINT64_MAX));
    uint64_t bytes = cache_stat(array->cache, "rebuild_bytes_written");
    assert_true(bytes <= CHUNK_BYTES + (monotonic_ns() - started_ns) * MIB / NS_PER_SECOND);
    array_free(array);
}

static void a_tiny_rate_allows_one_row_and_does_not_hold_back_weir_repair(void **state)
{
    struct array *array = with_a_blank_replacement("rebuild_rate=1");
    (void)state;

    assert_true(cache_await(array->cache, "rebuild_bytes_written", 1, UINT64_MAX));
    assert_int_equal(array_misses(array), 0);
    assert_int_equal(cache_stat(array->cache, "rebuild_bytes_written"), CHUNK_BYTES);

    repair_fully(array);
    assert_int_equal(array_worst_misses(array, first_devices(3), 1), 0);
    array_free(array);
}

static void without_a_spare_device_repair_leaves_segments_degraded(void **state)
{
    struct array *array = array_filled((struct ec_params){2, 1}, 3, "");
    (void)state;

    array_remove(array, bit(1));
    assert_int_equal(weir_repair(array->cache), 0);
    assert_true(cache_stat(array->cache, "degraded_segments") > 0);
    assert_int_equal(cache_stat(array->cache, "rebuild_bytes_written"), 0);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

static void a_passing_read_error_leaves_no_hole_in_a_rebuilt_extent(void **state)
{
    struct array *array = with_a_blank_replacement("");
    (void)state;

    array_set_faults(array, 0, (struct faults){.failing = ON_READ, .every = 20});
    repair_fully(array);
    assert_true(array_device_stat(array, 0, "errors") > 0);
    assert_int_equal(array_worst_misses(array, first_devices(3), 1), 0);
    array_free(array);
}

static void a_replacement_that_dies_in_the_rebuild_costs_no_hit(void **state)
{
    struct array *array = with_a_blank_replacement("");
    (void)state;

    array_set_faults(array, 1, (struct faults){.failing = ON_WRITE, .offset = 2 * MIB, .size = 1});
    assert_int_equal(weir_repair(array->cache), 0);
    assert_true(cache_stat(array->cache, "rebuilt_extents") > 0);
    assert_int_equal(array_device_stat(array, 1, "state"), WEIR_DEVICE_FAILED);
    array_reopen(array);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

static void a_full_cache_gives_up_only_its_oldest_objects_for_the_rebuild(void **state)
{
    enum { KEYS = 1600 };
    struct array *array = array_new((struct ec_params){2, 1}, 5, "device_size=4M");
    (void)state;

    array_open(array);
    array_write(array, 0, KEYS);
    uint64_t kept = KEYS - array_misses(array);
    assert_true(kept < KEYS);

    array_remove(array, bit(3));
    repair_fully(array);
    assert_int_equal(array_misses_among(array, KEYS - kept * 7 / 10, KEYS), 0);

    /* The running cache may have a hot object in DRAM alone, so a kill is the fair comparison. */
    struct array *killed = array_copy(array);
    uint64_t worst = array_worst_misses(killed, first_devices(5) & ~bit(3), 1);
    array_open(killed);
    assert_int_equal(worst, array_misses(killed));
    array_free(killed);
    array_free(array);
}

/* No record is long enough to reach the damage in two chunks, which one parity chunk could not
 * mend. */
static struct array *array_of_small_values(struct ec_params ec, const char *options)
{
    enum { KEYS = 500 };
    struct array *array = array_new(ec, ec_width(ec), options);

    array_open(array);
    cache_put_range(array->cache, 0, KEYS, ++array->last_version, 1000, 0);
    for (unsigned key = 0; key < KEYS; key++)
        array->versions[key] = array->last_version;
    assert_int_equal(weir_flush(array->cache), 0);
    return array;
}

/* The first extent of each device belongs to the first segment. */
static void flip_first_chunk(struct array *array, unsigned device, uint64_t at, size_t size)
{
    simulated_flip(array->machine, array_name(device), 64 * KIB + at, size);
}

static uint64_t checksum_failures_in_a_pass(struct array *array)
{
    uint64_t before = cache_stat(array->cache, "checksum_failures");

    assert_int_equal(array_misses(array), 0);
    return cache_stat(array->cache, "checksum_failures") - before;
}

/* Each device is damaged in turn, which parity survives only if the last damage is gone by then. */
static void damage_that_a_get_finds_is_written_back(void **state)
{
    static const struct ec_params codes[] = {{3, 1}, {2, 2}, {1, 1}};
    (void)state;

    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        struct array *array = array_filled(codes[i], ec_width(codes[i]), "");
        unsigned corrected = 0;

        for (unsigned device = 0; device < array->count; device++) {
            uint64_t written = cache_stat(array->cache, "rebuild_bytes_written");

            flip_first_chunk(array, device, 0, CHUNK_BYTES);
            assert_int_equal(array_misses(array), 0);
            assert_int_equal(weir_repair(array->cache), 0);
            written = cache_stat(array->cache, "rebuild_bytes_written") - written;

            /* No get reads a parity chunk, so its damage is not found. */
            if (!written)
                flip_first_chunk(array, device, 0, CHUNK_BYTES);
            else
                assert_int_equal(written, CHUNK_BYTES);
            corrected += written > 0;
            assert_int_equal(checksum_failures_in_a_pass(array), 0);
        }
        assert_int_equal(corrected, codes[i].data);
        assert_int_equal(array_worst_misses(array, first_devices(array->count), codes[i].parity),
                         0);
        array_free(array);
    }
}

static void correcting_one_chunk_does_not_copy_the_damage_of_another(void **state)
{
    struct array *array = array_of_small_values((struct ec_params){3, 1}, "rebuild_rate=64M/s");
    (void)state;

    for (unsigned device = 0; device < array->count; device++)
        flip_first_chunk(array, device, 4 * KIB + 32 * KIB * device + 100, 1);
    for (uint64_t end_ns = monotonic_ns() + 20 * NS_PER_SECOND;
         cache_stat(array->cache, "rebuild_bytes_written") < 12 * KIB; usleep(50000)) {
        assert_int_equal(array_misses(array), 0);
        assert_true(monotonic_ns() < end_ns);
    }

    assert_int_equal(weir_repair(array->cache), 0);
    assert_int_equal(cache_stat(array->cache, "rebuild_bytes_written"), 3 * 4 * KIB);
    assert_int_equal(checksum_failures_in_a_pass(array), 0);
    array_free(array);
}

static void a_bad_block_is_written_again(void **state)
{
    struct array *array = array_of_small_values((struct ec_params){2, 1}, "");
    (void)state;

    for (unsigned device = 0; device < array->count; device++)
        array_set_faults(array, device,
                         (struct faults){.failing = ON_READ,
                                         .offset = 64 * KIB + 8 * KIB + 40 * KIB * device,
                                         .size = 512});
    assert_int_equal(array_misses(array), 0);
    assert_int_equal(weir_repair(array->cache), 0);
    assert_true(cache_stat(array->cache, "rebuild_bytes_written") >= 2 * 4 * KIB);

    for (unsigned device = 0; device < array->count; device++)
        array_set_faults(array, device, (struct faults){0});
    assert_int_equal(array_worst_misses(array, first_devices(array->count), 1), 0);
    array_free(array);
}

static void damage_is_not_written_back_into_space_that_was_reused(void **state)
{
    struct array *array = array_of_small_values((struct ec_params){2, 1}, "device_size=4M");
    (void)state;

    for (unsigned device = 0; device < array->count; device++)
        flip_first_chunk(array, device, 4 * KIB + 32 * KIB * device, 100);
    assert_true(checksum_failures_in_a_pass(array) > 0);

    /* The log goes round, and the new contents get the same damage, which no get has seen. */
    array_write(array, 0, 1500);
    assert_true(cache_stat(array->cache, "evicted_segments") > 0);
    for (unsigned device = 0; device < array->count; device++)
        flip_first_chunk(array, device, 4 * KIB + 32 * KIB * device, 100);

    assert_int_equal(weir_repair(array->cache), 0);
    assert_int_equal(cache_stat(array->cache, "rebuild_bytes_written"), 0);
    array_free(array);
}

static void a_stalled_rebuild_has_many_stripes_in_flight_and_holds_up_nothing(void **state)
{
    enum { STRIPES = 4 };
    struct array *array = array_filled((struct ec_params){2, 1}, 3, "segment_size=2M");
    (void)state;

    array_close(array);
    array_replace(array, bit(0));
    array->options = "segment_size=2M memory=128M rebuild_rate=64M/s";

    /* An open writes no segment, so only the rebuild runs into this. */
    array_set_faults(array, 0,
                     (struct faults){.stalling = ON_WRITE, .offset = 64 * KIB, .size = 8 * MIB});
    array_open(array);
    for (uint64_t end_ns = monotonic_ns() + 20 * NS_PER_SECOND;
         simulated_traffic(array->machine, array_name(0)).stalled < STRIPES; usleep(1000))
        assert_true(monotonic_ns() < end_ns);

    /* The upkeep thread still removes what expires in DRAM. */
    assert_int_equal(cache_put(array->cache, ARRAY_MAX_KEYS, 1, 100, 1), 0);
    assert_true(cache_await(array->cache, "expired_objects", 1, UINT64_MAX));

    array_set_faults(array, 0, (struct faults){0});
    assert_true(cache_await(array->cache, "degraded_segments", 0, 0));
    assert_int_equal(array_worst_misses(array, first_devices(array->count), 1), 0);
    array_free(array);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(damage_that_a_get_finds_is_written_back),
        cmocka_unit_test(correcting_one_chunk_does_not_copy_the_damage_of_another),
        cmocka_unit_test(a_bad_block_is_written_again),
        cmocka_unit_test(damage_is_not_written_back_into_space_that_was_reused),
        cmocka_unit_test(a_stalled_rebuild_has_many_stripes_in_flight_and_holds_up_nothing),
        cmocka_unit_test(blank_replacements_restore_the_full_parity),
        cmocka_unit_test(every_device_can_be_replaced_in_turn),
        cmocka_unit_test(repair_onto_the_survivors_lets_one_device_after_another_go),
        cmocka_unit_test(the_background_rebuilds_chunks_and_journal_unasked),
        cmocka_unit_test(the_background_writes_no_more_than_the_rebuild_rate),
        cmocka_unit_test(a_tiny_rate_allows_one_row_and_does_not_hold_back_weir_repair),
        cmocka_unit_test(without_a_spare_device_repair_leaves_segments_degraded),
        cmocka_unit_test(a_passing_read_error_leaves_no_hole_in_a_rebuilt_extent),
        cmocka_unit_test(a_replacement_that_dies_in_the_rebuild_costs_no_hit),
        cmocka_unit_test(a_full_cache_gives_up_only_its_oldest_objects_for_the_rebuild),
    };
    return run_tests_on_both_backends(tests);
}
