/* A cache's only device errs, stalls or dies. */
#include <errno.h>
#include <pthread.h>

#include "base/bytes.h"
#include "flash/io/device.h"
#include "tests/support/engine_fixture.h"
#include "tests/support/fault_ring.h"
#include "tests/support/test.h"

#define OPTIONS "devices=a device_size=4M memory=2M dram_fifo=256k admission=all"

/* Keys that the oracle does not know. */
enum { OWN = FIXTURE_KEYS, DEVICE_BYTES = 4 << 20 };

static struct engine_fixture used_fixture(const char *options, uint64_t seed)
{
    struct engine_fixture fixture = fixture_new(options, seed);

    workload_run(fixture.workload, 300);
    assert_int_equal(weir_flush(fixture.cache), 0);
    return fixture;
}

static void assert_nothing_is_lost_to(struct faults faults)
{
    struct engine_fixture fixture = fixture_new(OPTIONS, 1);

    simulated_set_faults(fixture.machine, "a", faults);
    workload_run(fixture.workload, 600);
    assert_int_equal(weir_flush(fixture.cache), 0);
    uint64_t hits = fixture_check(&fixture, fixture.cache);
    assert_true(hits > FIXTURE_KEYS / 4);
    assert_int_equal(cache_stat(fixture.cache, "checksum_failures"), 0);
    assert_int_equal(cache_stat(fixture.cache, "failed_devices"), 0);
    assert_int_equal(cache_stat(fixture.cache, "device.0.errors") > 0, faults.failing != 0);

    fixture_kill(&fixture);
    simulated_set_faults(fixture.machine, "a", faults);
    fixture_open(&fixture);
    assert_int_equal(fixture_check(&fixture, fixture.cache), hits);
    assert_int_equal(fixture.workload->errors, 0);
    fixture_free(&fixture);
}

static void short_transfers_are_finished(void **state)
{
    (void)state;
    assert_nothing_is_lost_to((struct faults){.transfer_bytes = 3 * 512});
}

static void failed_write_is_tried_again(void **state)
{
    (void)state;
    assert_nothing_is_lost_to((struct faults){.failing = ON_WRITE, .every = 23});
}

static void rare_read_errors_cost_hits_but_not_the_device(void **state)
{
    (void)state;
    struct engine_fixture fixture = used_fixture(OPTIONS, 2);
    uint64_t hits = fixture_check(&fixture, fixture.cache);

    simulated_set_faults(fixture.machine, "a", (struct faults){.failing = ON_READ, .every = 40});
    assert_in_range(fixture_check(&fixture, fixture.cache), hits - 10, hits - 1);
    workload_run(fixture.workload, 1000);
    assert_int_equal(cache_stat(fixture.cache, "failed_devices"), 0);

    fixture_kill(&fixture);
    fixture_open(&fixture);
    assert_true(fixture_check(&fixture, fixture.cache) > 0);
    fixture_free(&fixture);
}

static void assert_works_in_dram(weir *cache)
{
    assert_int_equal(cache_stat(cache, "failed_devices"), 1);
    assert_int_equal(cache_stat(cache, "device.0.state"), WEIR_DEVICE_FAILED);
    cache_put_range(cache, OWN, OWN + 50, 1, 500, 0);
    assert_int_equal(cache_count_hits(cache, OWN, OWN + 50, 1), 50);
    assert_int_equal(weir_sync(cache), -EIO);
}

/* The device is sound again after the restart, and holds values that have since been replaced. */
static void assert_failure_is_survived_and_remembered(struct faults faults, bool is_killed)
{
    struct engine_fixture fixture = used_fixture(OPTIONS, faults.after);

    simulated_set_faults(fixture.machine, "a", faults);
    (void)fixture_check(&fixture, fixture.cache);
    workload_run(fixture.workload, 400);
    assert_works_in_dram(fixture.cache);

    if (is_killed)
        fixture_kill(&fixture);
    assert_int_equal(fixture_close(&fixture), is_killed ? 0 : -EIO);
    simulated_set_faults(fixture.machine, "a", (struct faults){0});
    fixture_open(&fixture);
    (void)simulated_remove_marker(fixture.machine, "a");
    assert_int_equal(fixture_check(&fixture, fixture.cache), 0);
    assert_works_in_dram(fixture.cache);
    fixture_free(&fixture);
}

static void failed_device_leaves_a_dram_cache_and_is_not_trusted_again(void **state)
{
    (void)state;
    for (unsigned failing = ON_READ; failing <= ON_ALL; failing++) {
        for (unsigned after = failing % MIN(TEST_STRIDE, 4); after < 4; after += TEST_STRIDE)
            assert_failure_is_survived_and_remembered(
                (struct faults){.failing = failing, .after = after * after}, after % 2);
    }
}

static void device_that_recovers_is_told_of_its_failure_at_the_close(void **state)
{
    (void)state;
    struct engine_fixture fixture = used_fixture(OPTIONS, 4);

    simulated_set_faults(fixture.machine, "a", (struct faults){.failing = ON_WRITE});
    workload_run(fixture.workload, 400);
    assert_works_in_dram(fixture.cache);
    simulated_set_faults(fixture.machine, "a", (struct faults){0});
    assert_true(simulated_remove_marker(fixture.machine, "a"));
    assert_int_equal(fixture_close(&fixture), -EIO);

    fixture_open(&fixture);
    assert_int_equal(fixture_check(&fixture, fixture.cache), 0);
    fixture_free(&fixture);
}

static void blanking_a_failed_device_brings_it_back(void **state)
{
    (void)state;
    struct engine_fixture fixture = used_fixture(OPTIONS, 3);

    simulated_remove(fixture.machine, "a");
    assert_int_equal(fixture_close(&fixture), -EIO);
    assert_true(simulated_remove_marker(fixture.machine, "a"));

    simulated_return(fixture.machine, "a");
    simulated_blank(fixture.machine, "a", 0);
    fixture_open(&fixture);
    assert_int_equal(cache_stat(fixture.cache, "failed_devices"), 0);
    assert_int_equal(weir_sync(fixture.cache), 0);
    fixture_free(&fixture);
}

/* Whether or not the open succeeds, the next must serve nothing that is deleted in between.
 * Returns whether the faults struck. */
static bool open_despite(struct engine_fixture *fixture, struct faults faults,
                         weir_options *options)
{
    weir *cache = NULL;

    simulated_set_faults(fixture->machine, "a", faults);
    int rc = cache_try_open(options, &cache);
    bool struck = rc < 0 || simulated_traffic(fixture->machine, "a").errors;

    assert_true(rc == 0 || rc == -EIO || rc == -ETIMEDOUT);
    if (rc == 0)
        (void)fixture_check(fixture, cache);
    for (uint64_t key = 0; rc == 0 && key < FIXTURE_KEYS; key++)
        assert_int_equal(cache_delete(cache, key), 0);
    (void)weir_close(cache);

    simulated_set_faults(fixture->machine, "a", (struct faults){0});
    cache = cache_open(fixture_options(fixture, fixture->machine));
    (void)simulated_remove_marker(fixture->machine, "a");
    uint64_t hits = fixture_check(fixture, cache);
    (void)weir_close(cache);
    assert_int_equal(hits > 0, rc < 0);
    return struck;
}

static void error_at_any_call_of_a_recovery_brings_nothing_back(void **state)
{
    (void)state;
    struct engine_fixture fixture = used_fixture(OPTIONS, 4);

    workload_run(fixture.workload, 50);
    fixture_kill(&fixture);
    struct simulated *crashed = fixture.machine;

    /* Once, as often as a read is tried, and for good. */
    for (unsigned times = 0; times <= 2; times++) {
        struct faults faults = {.failing = ON_ALL, .times = times};

        for (bool struck = true; struck; faults.after += TEST_STRIDE) {
            fixture.machine = simulated_crash(crashed, CRASH_KILL, 0);
            struck = open_despite(&fixture, faults, fixture_options(&fixture, fixture.machine));
            simulated_free(fixture.machine);
        }
        assert_true(faults.after > 15);
    }
    fixture.machine = crashed;
    fixture_free(&fixture);
}

static void end_stall_once_retired(void *machine, weir_log_level level, const char *message)
{
    (void)message;
    if (level == WEIR_LOG_ERROR)
        simulated_set_faults(machine, "a", (struct faults){0});
}

static weir_options *impatient_options(struct engine_fixture *fixture)
{
    weir_options *options = fixture_options(fixture, fixture->machine);

    assert_int_equal(weir_options_set(options, "device_timeout", "0.2"), 0);
    weir_options_set_log(options, end_stall_once_retired, fixture->machine);
    return options;
}

static void hang_at_the_second_superblock_brings_nothing_back(void **state)
{
    (void)state;
    struct engine_fixture fixture = used_fixture(OPTIONS, 5);
    struct faults faults = {
        .stalling = ON_READ, .offset = DEVICE_BYTES - PAGE_BYTES, .size = PAGE_BYTES};

    assert_int_equal(fixture_close(&fixture), 0);
    (void)open_despite(&fixture, faults, impatient_options(&fixture));
    fixture_free(&fixture);
}

/* The journal lies in the last sixteenth. */
static const struct faults stalled_log = {
    .stalling = ON_WRITE, .offset = PAGE_BYTES, .size = DEVICE_BYTES * 15 / 16 - PAGE_BYTES};

static void hung_device_is_retired(void **state)
{
    (void)state;
    struct engine_fixture fixture = used_fixture(OPTIONS, 6);

    assert_int_equal(fixture_close(&fixture), 0);
    fixture.cache = fixture.workload->cache = cache_open(impatient_options(&fixture));
    simulated_set_faults(fixture.machine, "a", stalled_log);
    workload_run(fixture.workload, 400);
    assert_works_in_dram(fixture.cache);

    fixture_kill(&fixture);
    fixture_open(&fixture);
    assert_int_equal(fixture_check(&fixture, fixture.cache), 0);
    (void)simulated_remove_marker(fixture.machine, "a");
    fixture_free(&fixture);
}

enum { BURST = 3000, BURST_VALUE_BYTES = 1000 };

static void *set_burst(void *cache)
{
    cache_put_range(cache, OWN, OWN + BURST, 1, BURST_VALUE_BYTES, 0);
    return NULL;
}

static void writers_wait_for_a_stalled_device_and_readers_do_not(void **state)
{
    (void)state;
    struct engine_fixture fixture = fixture_new(OPTIONS, 7);
    pthread_t thread;

    simulated_set_faults(fixture.machine, "a", stalled_log);
    assert_int_equal(pthread_create(&thread, NULL, set_burst, fixture.cache), 0);
    assert_true(cache_await(fixture.cache, "write_stalls", 1, UINT64_MAX));

    uint64_t accepted = cache_stat(fixture.cache, "sets");
    assert_int_equal(cache_count_hits(fixture.cache, OWN, OWN + accepted, 1), accepted);
    assert_int_equal(cache_stat(fixture.cache, "sets"), accepted);
    assert_true(cache_stat(fixture.cache, "set_bytes") < cache_stat(fixture.cache, "memory_bytes"));

    simulated_set_faults(fixture.machine, "a", (struct faults){0});
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_int_equal(cache_count_hits(fixture.cache, OWN, OWN + BURST, 1), BURST);
    fixture_free(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(short_transfers_are_finished),
        cmocka_unit_test(failed_write_is_tried_again),
        cmocka_unit_test(rare_read_errors_cost_hits_but_not_the_device),
        cmocka_unit_test(failed_device_leaves_a_dram_cache_and_is_not_trusted_again),
        cmocka_unit_test(device_that_recovers_is_told_of_its_failure_at_the_close),
        cmocka_unit_test(blanking_a_failed_device_brings_it_back),
        cmocka_unit_test(error_at_any_call_of_a_recovery_brings_nothing_back),
        cmocka_unit_test(hang_at_the_second_superblock_brings_nothing_back),
        cmocka_unit_test(hung_device_is_retired),
        cmocka_unit_test(writers_wait_for_a_stalled_device_and_readers_do_not),
    };
    return run_tests_on_both_backends(tests);
}
