/* The crash tests are only as harsh as the simulated device, so it is tested too. */
#include "tests/support/fault_machine.h"

#include <errno.h>

#include "engine/config/options.h"
#include "tests/support/cache.h"
#include "tests/support/test.h"

enum { PAGES = 256, BYTES = PAGES * PAGE_BYTES, OLD = 1, NEW = 2 };

struct census {
    unsigned old_pages;
    unsigned new_pages;
    unsigned garbled_pages;
};

static struct device *create_device(struct simulated *machine)
{
    weir_options *options = simulated_attach(machine, weir_options_new());
    struct device *device = NULL;

    assert_int_equal(options->open_device(machine, "a", DEVICE_CREATE, &device), 0);
    assert_int_equal(device->driver->reserve(device, BYTES), 0);
    weir_options_free(options);
    return device;
}

static ssize_t fill(struct device *device, int byte)
{
    static _Alignas(PAGE_BYTES) uint8_t bytes[BYTES];

    memset(bytes, byte, BYTES);
    return device->driver->write(device, bytes, BYTES, 0);
}

/* Frees the machine. */
static struct census take_census(struct simulated *machine)
{
    struct census census = {0};
    uint8_t page[PAGE_BYTES];

    for (uint64_t offset = 0; offset < BYTES; offset += PAGE_BYTES) {
        simulated_peek(machine, "a", page, PAGE_BYTES, offset);
        if (memcmp(page, page + 1, PAGE_BYTES - 1) != 0)
            census.garbled_pages++;
        else
            *(page[0] == NEW ? &census.new_pages : &census.old_pages) += 1;
    }
    simulated_free(machine);
    return census;
}

static void power_cut_harms_only_unsynced_blocks(void **state)
{
    (void)state;
    struct simulated *machine = simulated_new();
    struct device *device = create_device(machine);

    assert_int_equal(fill(device, OLD), BYTES);
    assert_int_equal(device->driver->sync(device), 0);
    assert_int_equal(take_census(simulated_crash(machine, CRASH_CUT_GARBLING, 1)).old_pages, PAGES);

    assert_int_equal(fill(device, NEW), BYTES);
    assert_int_equal(take_census(simulated_crash(machine, CRASH_KILL, 1)).new_pages, PAGES);
    assert_int_equal(take_census(simulated_crash(machine, CRASH_CUT_KEEPING, 1)).new_pages, PAGES);
    assert_int_equal(take_census(simulated_crash(machine, CRASH_CUT_DROPPING, 1)).old_pages, PAGES);

    struct census mixed = take_census(simulated_crash(machine, CRASH_CUT_MIXING, 2));
    assert_true(mixed.old_pages && mixed.new_pages && !mixed.garbled_pages);
    assert_true(take_census(simulated_crash(machine, CRASH_CUT_GARBLING, 2)).garbled_pages);
    assert_int_equal(take_census(machine).new_pages, PAGES);
}

static void kill_tears_a_write_between_pages(void **state)
{
    (void)state;
    struct simulated *machine = simulated_new();
    struct device *device = create_device(machine);

    simulated_plan_crash(machine, 1, CRASH_KILL, 1);
    assert_int_equal(fill(device, OLD), BYTES);
    assert_int_equal(fill(device, NEW), BYTES);

    struct census torn = take_census(simulated_take_crash(machine));
    assert_true(torn.old_pages && torn.new_pages && !torn.garbled_pages);
    simulated_free(machine);
}

static void faults_strike_the_calls_that_they_name(void **state)
{
    (void)state;
    struct simulated *machine = simulated_new();
    struct device *device = create_device(machine);

    simulated_set_faults(machine, "a",
                         (struct faults){.failing = ON_WRITE, .every = 2, .transfer_bytes = 512});
    assert_int_equal(fill(device, NEW), 512);
    assert_int_equal(device->driver->sync(device), 0);
    assert_int_equal(fill(device, NEW), -EIO);
    assert_int_equal(simulated_traffic(machine, "a").errors, 1);
    assert_int_equal(simulated_traffic(machine, NULL).bytes_written, 512);
    simulated_free(machine);
}

static void only_a_power_cut_changes_the_boot_id(void **state)
{
    (void)state;
    const char *options = "devices=a device_size=4M memory=2M power_loss=discard";
    struct simulated *machine = simulated_new();
    weir *cache = cache_open(simulated_attach(machine, cache_options("%s", options)));

    cache_put_range(cache, 0, 100, 1, 1000, 0);
    assert_int_equal(weir_flush(cache), 0);
    for (enum crash crash = CRASH_KILL; crash <= CRASH_CUT_KEEPING; crash++) {
        struct simulated *restarted = simulated_crash(machine, crash, 0);
        weir *next = cache_open(simulated_attach(restarted, cache_options("%s", options)));

        assert_int_equal(cache_count_hits(next, 0, 100, 1), crash == CRASH_KILL ? 100 : 0);
        assert_int_equal(weir_close(next), 0);
        simulated_free(restarted);
    }
    assert_int_equal(weir_close(cache), 0);
    simulated_free(machine);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(power_cut_harms_only_unsynced_blocks),
        cmocka_unit_test(kill_tears_a_write_between_pages),
        cmocka_unit_test(faults_strike_the_calls_that_they_name),
        cmocka_unit_test(only_a_power_cut_changes_the_boot_id),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
