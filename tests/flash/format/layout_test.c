#include <errno.h>

#include "base/bytes.h"
#include "flash/format/layout.h"
#include "flash/io/device.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

/* From 1 MiB to 16 TiB, evenly over the orders of magnitude. */
static uint64_t random_device_bytes(struct random *random)
{
    return MIB + random_below(random, bit(20 + (unsigned)random_below(random, 25)));
}

static void a_device_s_regions_are_aligned_and_never_overlap(void **state)
{
    struct random random = {1};
    (void)state;

    for (int round = 0; round < 20000; round++) {
        uint64_t bytes = random_device_bytes(&random);
        uint32_t extent_bytes = CHUNK_BYTES * (1 + (uint32_t)random_below(&random, 256));
        struct layout layout = layout_of(bytes, extent_bytes);
        uint64_t extents_end = layout.extents_offset + (uint64_t)layout.extent_count * extent_bytes;

        assert_true(superblock_offset(bytes, 0) + PAGE_BYTES <= layout.extents_offset);
        assert_true(extents_end <= layout.journal_offset);
        assert_true(layout.journal_offset + JOURNAL_AREAS * layout.journal_area_bytes <=
                    superblock_offset(bytes, 1));
        assert_true(superblock_offset(bytes, 1) + PAGE_BYTES <= bytes);
        assert_int_equal((layout.extents_offset | layout.journal_offset |
                          layout.journal_area_bytes | superblock_offset(bytes, 1)) %
                             PAGE_BYTES,
                         0);
        assert_true(layout.extent_count == MAX_EXTENTS ||
                    bytes - extents_end < bytes / 40 + extent_bytes + 384 * KIB);
    }
}

/* Takes each segment from the devices that have most left, which is the best that can be done. */
static uint64_t count_greedily(uint32_t *counts, unsigned devices, unsigned width)
{
    for (uint64_t segments = 0;; segments++) {
        for (uint64_t taken = 0; count_bits(taken) < width;) {
            unsigned most = lowest_bit(~taken);

            for (unsigned i = 0; i < devices; i++)
                most = !(taken & bit(i)) && counts[i] > counts[most] ? i : most;
            if (most >= devices || !counts[most])
                return segments;
            counts[most]--;
            taken |= bit(most);
        }
    }
}

static void as_many_segments_fit_as_can_be_placed_one_by_one(void **state)
{
    struct random random = {2};
    (void)state;

    for (int round = 0; round < 2000; round++) {
        unsigned devices = 1 + (unsigned)random_below(&random, 10);
        unsigned width = 1 + (unsigned)random_below(&random, devices + 1);
        uint32_t counts[MAX_DEVICES] = {0};

        for (unsigned i = 0; i < devices; i++)
            counts[i] = (uint32_t)random_below(&random, 1 + random_below(&random, 100));
        uint64_t fit = segments_that_fit(counts, devices, width);
        assert_int_equal(fit, count_greedily(counts, devices, width));
    }
}

static void every_code_that_fits_the_devices_gets_a_geometry_that_they_can_hold(void **state)
{
    struct random random = {3};
    (void)state;

    for (int round = 0; round < 2000; round++) {
        unsigned devices = 1 + (unsigned)random_below(&random, MAX_DEVICES);
        struct geometry_options requested = {.parity = (int)random_below(&random, MAX_PARITY + 1),
                                             .stripe = 1 + (int)random_below(&random, devices)};
        bool fits = (unsigned)(requested.stripe + requested.parity) <= devices;
        uint64_t smallest = random_device_bytes(&random);
        uint64_t bytes[MAX_DEVICES];
        struct geometry geometry;

        for (unsigned i = 0; i < devices; i++)
            bytes[i] = smallest + random_below(&random, 4 * smallest);
        assert_int_equal(geometry_choose(&requested, bytes, devices, &geometry),
                         fits ? 0 : -EINVAL);
        if (!fits)
            continue;

        assert_int_equal(geometry.ec.data, requested.stripe);
        assert_int_equal(geometry.ec.parity, requested.parity);
        assert_int_equal(geometry.extent_bytes % CHUNK_BYTES, 0);
        assert_true((uint64_t)geometry.extent_bytes * geometry.ec.data <= MAX_SEGMENT_BYTES);
        for (unsigned i = 0; i < devices; i++)
            assert_int_equal(layout_check("device", bytes[i], geometry.extent_bytes), 0);
    }
}

static void unequal_devices_lose_under_a_hundredth_to_whole_extents(void **state)
{
    struct geometry_options requested = {.parity = 1, .stripe = 3};
    struct random random = {4};
    (void)state;

    for (int round = 0; round < 2000; round++) {
        uint64_t smallest = 128 * MIB + random_device_bytes(&random);
        uint64_t bytes[7];
        struct geometry geometry;

        for (size_t i = 0; i < COUNT_OF(bytes); i++)
            bytes[i] = smallest + random_below(&random, 2 * smallest);
        assert_int_equal(geometry_choose(&requested, bytes, COUNT_OF(bytes), &geometry), 0);
        for (size_t i = 0; i < COUNT_OF(bytes); i++)
            assert_true(layout_of(bytes[i], geometry.extent_bytes).extent_count > 100);
    }
}

static void a_stripe_narrows_to_what_holds_most_and_keeps_its_parity(void **state)
{
    static const struct {
        unsigned devices;
        uint32_t extents[5];
        unsigned data;
    } cases[] = {
        {5, {100, 100, 100, 100, 100}, 3}, {4, {100, 100, 100, 100}, 2},    {1, {100}, 1},
        {5, {100, 100, 100, 100, 80}, 3},  {5, {100, 100, 100, 100, 5}, 2}, {0, {0}, 1},
    };
    (void)state;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct ec_params ec =
            ec_narrowed((struct ec_params){3, 2}, cases[i].extents, cases[i].devices, 100);

        assert_int_equal(ec.data, cases[i].data);
        assert_int_equal(ec.parity, 2);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_device_s_regions_are_aligned_and_never_overlap),
        cmocka_unit_test(as_many_segments_fit_as_can_be_placed_one_by_one),
        cmocka_unit_test(every_code_that_fits_the_devices_gets_a_geometry_that_they_can_hold),
        cmocka_unit_test(unequal_devices_lose_under_a_hundredth_to_whole_extents),
        cmocka_unit_test(a_stripe_narrows_to_what_holds_most_and_keeps_its_parity),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
