/* Volumes of up to 1 PiB, on sparse simulated devices. */
#include <errno.h>

#include "engine/config/options.h"
#include "flash/journal/journal_format.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

#define TB UINT64_C(1000000000000)
#define TIB (1024 * GIB)

static struct env env;

static int open_volume(struct array *array, struct volume **volume)
{
    weir_options *options = array_options(array);
    struct assembly_config config;

    assert_int_equal(options_assembly(options, &env.logger, &config), 0);
    int rc = volume_open(&config, &env, volume);
    weir_options_free(options);
    return rc;
}

/* The largest generation that the format allows on these devices. */
static struct journal_generation largest_generation(const struct volume *volume)
{
    uint8_t copies = (uint8_t)(volume->geometry.ec.parity + 1);
    uint64_t region_bytes = align_down(volume->layouts[0].journal_area_bytes / copies, PAGE_BYTES);

    return (struct journal_generation){.nonce = 1,
                                       .member_mask = volume_usable(volume),
                                       .region_bytes = MIN(region_bytes, MAX_REGION_BYTES),
                                       .index = JOURNAL_AREAS - 1,
                                       .copies = copies};
}

static void check_addresses(const struct volume *volume, uint64_t bytes)
{
    unsigned last = volume->member_limit - 1;
    const struct layout *layout = &volume->layouts[last];
    uint32_t extent = extent_make(last, layout->extent_count - 1);
    struct journal_generation generation = largest_generation(volume);

    assert_int_not_equal(extent, EXTENT_LOST);
    assert_in_range(layout->journal_offset - extent_offset(volume, extent),
                    volume->geometry.extent_bytes, 2 * volume->geometry.extent_bytes - 1);

    assert_int_equal((uint64_t)generation_sectors(&generation) * SECTOR_BYTES,
                     generation.region_bytes * volume->member_limit);
    struct sector_address address = generation_locate(
        &generation, volume, generation_sectors(&generation) - 1, generation.copies - 1U);
    assert_in_range(address.offset, layout->journal_offset,
                    superblock_offset(bytes, 1) - SECTOR_BYTES);
}

static void check_volume(struct ec_params ec, unsigned devices, uint64_t bytes)
{
    struct array *array = array_new(ec, devices, "");
    struct volume *volume = NULL;

    for (unsigned device = 0; device < devices; device++)
        simulated_blank(array->machine, array_name(device), bytes);
    assert_int_equal(open_volume(array, &volume), 0);

    uint32_t slots = volume->segment_slots;
    uint64_t raw_bytes = (uint64_t)slots * volume->geometry.extent_bytes * ec_width(ec);
    assert_in_range(raw_bytes, bytes * devices / 100 * 97, bytes * devices);
    assert_in_range(slots, 1 << 19, 1 << 22);
    check_addresses(volume, bytes);

    volume_write_format_markers(volume);
    assert_int_equal(volume_move_journal(
                         volume, &(struct journal_header){.current = largest_generation(volume)}),
                     0);
    volume_close(volume, false);

    /* The second superblocks are at the far end. */
    for (unsigned device = 0; device < devices; device++)
        simulated_flip(array->machine, array_name(device), 100, 1);
    assert_int_equal(open_volume(array, &volume), 0);
    assert_true(volume->previous_run.warm);
    assert_int_equal(volume->segment_slots, slots);
    assert_int_equal(volume_usable(volume), first_devices(devices));
    volume_close(volume, false);
    array_free(array);
}

static void large_volumes_get_a_sound_geometry_and_open_again(void **state)
{
    (void)state;
    check_volume((struct ec_params){7, 1}, 8, 8 * TB);
    check_volume((struct ec_params){7, 1}, 8, 30 * TB);
    check_volume((struct ec_params){8, 1}, 64, 19 * TIB);
    check_volume((struct ec_params){60, 4}, 64, 18 * TIB);
    check_volume((struct ec_params){1, 0}, 1, 1024 * TIB);
}

static void segments_that_would_be_too_many_are_refused(void **state)
{
    struct array *array =
        array_new((struct ec_params){1, 0}, 4, "device_size=4T segment_size=128k");
    struct volume *volume = NULL;
    (void)state;

    assert_int_equal(open_volume(array, &volume), -EINVAL);
    assert_contains(weir_error(), "raise segment_size");
    array_free(array);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(large_volumes_get_a_sound_geometry_and_open_again),
        cmocka_unit_test(segments_that_would_be_too_many_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
