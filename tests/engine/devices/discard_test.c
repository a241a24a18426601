/* Freed segments are discarded, and writes carry their streams. */
#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "flash/io/device.h"
#include "tests/support/folder.h"
#include "tests/support/raid_fixture.h"
#include "tests/support/test.h"

#define SINGLE "memory=8M dram_fifo=64k admission=all segment_size=256k"

enum { KEYS = 2000, VALUE_BYTES = 4000, SHORT_TTL = 100 };

#define AWAIT(condition)                                                                           \
    for (uint64_t end_ns = monotonic_ns() + 20 * NS_PER_SECOND; !(condition); usleep(1000))        \
    assert_true(monotonic_ns() < end_ns)

struct observed {
    _Atomic uint64_t seconds;
    _Atomic uint64_t written[WEIR_STREAMS];
    _Atomic uint64_t discarded;
};

static void on_write(void *context, size_t device, uint64_t offset, uint64_t size, unsigned stream)
{
    (void)device;
    (void)offset;
    ((struct observed *)context)->written[stream] += size;
}

static void on_discard(void *context, size_t device, uint64_t offset, uint64_t size)
{
    (void)device;
    (void)offset;
    ((struct observed *)context)->discarded += size;
}

static weir *open_observed(weir_options *options, struct observed *observed)
{
    weir_options_set_clock(options, test_clock, (void *)&observed->seconds);
    weir_options_set_device_observer(options, on_write, on_discard, observed);
    return cache_open(options);
}

/* Writes 8 MB that stay and 8 MB that expire, and waits until the latter's segments are freed. */
static void write_and_expire(weir *cache, struct observed *observed)
{
    cache_put_range(cache, 0, KEYS, 1, VALUE_BYTES, 0);
    cache_put_range(cache, KEYS, UINT64_C(2) * KEYS, 1, VALUE_BYTES, SHORT_TTL);
    assert_int_equal(weir_flush(cache), 0);
    observed->seconds += UINT64_C(2) * SHORT_TTL;
    assert_true(cache_await(cache, "expired_segments", 30, UINT64_MAX));
}

static uint64_t allocated_bytes(const char *path)
{
    struct stat status;

    assert_int_equal(stat(path, &status), 0);
    return (uint64_t)status.st_blocks * 512;
}

static void a_file_keeps_its_reservation_and_its_observer_sees_all(void **state)
{
    const char *path = folder_path(*state, "a");
    struct observed observed = {0};
    weir *cache = open_observed(
        cache_options("devices=%s device_size=32M discard=on " SINGLE, path), &observed);
    uint64_t in_buckets = 0;

    write_and_expire(cache, &observed);
    AWAIT(observed.discarded >= 7 * MIB);
    assert_int_equal(weir_close(cache), 0);
    assert_true(allocated_bytes(path) >= 32 * MIB);

    for (unsigned stream = 2; stream < WEIR_STREAMS; stream++)
        in_buckets += observed.written[stream];
    assert_in_range(observed.written[0], 1, MIB);
    assert_in_range(observed.written[1], 7 * MIB, 9 * MIB);
    assert_in_range(in_buckets, 7 * MIB, 9 * MIB);
}

static void by_default_a_file_gets_no_discards(void **state)
{
    struct observed observed = {0};
    weir *cache = open_observed(
        cache_options("devices=%s device_size=32M " SINGLE, folder_path(*state, "a")), &observed);

    write_and_expire(cache, &observed);
    assert_int_equal(weir_close(cache), 0);
    assert_int_equal(observed.discarded, 0);
}

/* Returns the descriptor of a loop device, which is detached when that is closed, or -1. */
static int attach_loop_device(const char *file, char *path, size_t capacity)
{
    int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
    struct loop_config config = {.info.lo_flags = LO_FLAGS_AUTOCLEAR};
    int backing = open(file, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    int loop = -1;

    assert_true(backing >= 0 && ftruncate(backing, 32 * MIB) == 0);
    config.fd = (uint32_t)backing;

    /* Another process may take the free device first. */
    for (int attempt = 0; control >= 0 && loop < 0 && attempt < 5; attempt++) {
        (void)snprintf(path, capacity, "/dev/loop%d", ioctl(control, LOOP_CTL_GET_FREE));
        loop = open(path, O_RDWR | O_CLOEXEC);
        if (loop >= 0 && ioctl(loop, LOOP_CONFIGURE, &config) < 0) {
            close(loop);
            loop = -1;
        }
    }
    if (control >= 0)
        close(control);
    close(backing);
    return loop;
}

/* A loop device punches each discarded range out of its file. */
static void a_block_device_gets_discards_by_default(void **state)
{
    const char *file = folder_path(*state, "a");
    struct observed observed = {0};
    char path[32];

    int loop = attach_loop_device(file, path, sizeof path);
    if (loop < 0)
        skip();

    weir *cache = open_observed(cache_options("devices=%s " SINGLE, path), &observed);
    write_and_expire(cache, &observed);
    AWAIT(observed.discarded >= 7 * MIB && allocated_bytes(file) < 10 * MIB);
    assert_int_equal(cache_count_hits(cache, 0, KEYS, 1), KEYS);

    /* Round the log several times, with discards and writes of the same extents close together. */
    for (uint32_t version = 2; version < 12; version++) {
        cache_put_range(cache, 0, KEYS, version, VALUE_BYTES, 0);
        assert_int_equal(cache_count_hits(cache, 0, KEYS, version), KEYS);
    }
    assert_int_equal(weir_close(cache), 0);

    cache = open_observed(cache_options("devices=%s discard=off " SINGLE, path), &observed);
    assert_int_equal(cache_count_hits(cache, 0, KEYS, 11), KEYS);
    observed.discarded = 0;
    write_and_expire(cache, &observed);
    assert_int_equal(weir_close(cache), 0);
    assert_int_equal(observed.discarded, 0);
    close(loop);
}

static void *overwrite_many_times(void *array)
{
    for (int round = 0; round < 10; round++)
        array_write(array, 0, ARRAY_KEYS);
    return NULL;
}

/* While one discard is stalled, the log comes round to its extent and to others that are waiting.
 */
static void a_late_discard_never_hits_space_that_was_reused(void **state)
{
    struct array *array = array_filled((struct ec_params){1, 0}, 1, "device_size=6M discard=on");
    pthread_t thread;
    (void)state;

    array_set_faults(array, 0, (struct faults){.stalling = ON_DISCARD});
    assert_int_equal(pthread_create(&thread, NULL, overwrite_many_times, array), 0);
    AWAIT(simulated_traffic(array->machine, NULL).stalled);

    /* The writes stop, because they wait for the discard or are done. */
    for (uint64_t steps = 0; steps != simulated_steps(array->machine); usleep(200000))
        steps = simulated_steps(array->machine);
    assert_true(cache_stat(array->cache, "flash_bytes_written") < 8 * MIB);

    array_set_faults(array, 0, (struct faults){0});
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_int_equal(array_misses(array), 0);
    array_reopen(array);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

static void discards_spare_parity_and_rebuilt_chunks(void **state)
{
    struct array *array = array_filled((struct ec_params){2, 1}, 4, "device_size=4M discard=on");
    (void)state;

    overwrite_many_times(array);
    array_remove(array, bit(0));
    assert_int_equal(weir_repair(array->cache), 0);
    assert_true(cache_stat(array->cache, "rebuilt_extents") > 0);
    assert_true(simulated_traffic(array->machine, NULL).discards > 0);
    assert_int_equal(array_worst_misses(array, first_devices(4) & ~bit(0), 1), 0);
    array_free(array);
}

static void failed_discards_do_not_count_against_a_device(void **state)
{
    struct array *array = array_filled((struct ec_params){1, 0}, 1, "device_size=6M discard=on");
    (void)state;

    array_set_faults(array, 0, (struct faults){.failing = ON_DISCARD, .error = -EOPNOTSUPP});
    overwrite_many_times(array);
    AWAIT(simulated_traffic(array->machine, NULL).errors > 0);
    assert_int_equal(array_device_stat(array, 0, "errors"), 0);
    assert_int_equal(array_misses(array), 0);
    array_free(array);
}

static void streams_are_folded_onto_the_handles_that_a_drive_has(void **state)
{
    static const uint8_t with_three[] = {0, 1, 2, 3, 1, 2};
    (void)state;

    for (unsigned stream = 0; stream < COUNT_OF(with_three); stream++) {
        assert_int_equal(device_write_stream(&(struct device){0}, stream), 0);
        assert_int_equal(device_write_stream(&(struct device){.write_streams = 3}, stream),
                         with_three[stream]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_file_keeps_its_reservation_and_its_observer_sees_all),
        folder_test(by_default_a_file_gets_no_discards),
        folder_test(a_block_device_gets_discards_by_default),
        cmocka_unit_test(a_late_discard_never_hits_space_that_was_reused),
        cmocka_unit_test(discards_spare_parity_and_rebuilt_chunks),
        cmocka_unit_test(failed_discards_do_not_count_against_a_device),
        cmocka_unit_test(streams_are_folded_onto_the_handles_that_a_drive_has),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
