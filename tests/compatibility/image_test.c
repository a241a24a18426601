/* Devices that earlier releases wrote must open whole. Each VERSION-devices.tar.zst has one device
 * whose process was killed, and a parity set; write_devices.py says what they hold. In
 * format-1.tar.zst the device was closed, and the process of the parity set was killed. */
#include <errno.h>
#include <glob.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/require.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

enum { KEYS = 120, LARGE_BYTES = 300000, TTL_SECONDS = 1000, START_SECONDS = 5000, MARK = 77 };

enum fate { KEPT, EXPIRING, OVERWRITTEN, DELETED, FATE_COUNT };

static _Atomic uint64_t now_seconds;

static size_t size_of(unsigned key)
{
    return key < FATE_COUNT ? LARGE_BYTES + key : key - FATE_COUNT;
}

/* Runs of one byte, so that an image compresses well. */
static const uint8_t *value_of(unsigned key, unsigned version)
{
    static uint8_t value[LARGE_BYTES + FATE_COUNT];

    for (size_t i = 0; i < size_of(key); i++)
        value[i] = (uint8_t)(2 * key + version + i / 10000);
    return value;
}

/* Under another boot, only power_loss=keep opens what was not closed. */
static weir *open_devices(const char *devices)
{
    weir_options *options =
        cache_options("devices=%s device_size=8M memory=16M power_loss=keep", devices);

    weir_options_set_clock(options, test_clock, &now_seconds);
    return cache_open(options);
}

static void run_tar(const char *const *arguments)
{
    struct run run = run_program(NULL, arguments);

    require(run.status == 0);
    run_free(&run);
}

static void check_key(weir *cache, unsigned key)
{
    enum fate fate = key % FATE_COUNT;
    uint64_t end_seconds = START_SECONDS + TTL_SECONDS;
    weir_item *item = NULL;

    int rc = weir_get(cache, &key, sizeof key, &item);
    if (fate == DELETED || (fate == EXPIRING && now_seconds >= end_seconds)) {
        assert_int_equal(rc, -ENOENT);
        return;
    }

    assert_int_equal(rc, 0);
    assert_int_equal(weir_item_size(item), size_of(key));
    assert_true(memcmp(weir_item_data(item), value_of(key, fate == OVERWRITTEN), size_of(key)) ==
                0);
    assert_int_equal(weir_item_ttl(item), fate == EXPIRING ? end_seconds - now_seconds : 0);
    weir_item_release(item);
}

static void check_devices(const char *devices, bool lacks_one)
{
    uint64_t mark = 0;

    now_seconds = START_SECONDS + 10;
    weir *cache = open_devices(devices);
    for (unsigned key = 0; key < KEYS; key++)
        check_key(cache, key);

    now_seconds = START_SECONDS + TTL_SECONDS;
    for (unsigned key = 0; key < KEYS; key++)
        check_key(cache, key);

    assert_true(weir_mark(cache, 1, &mark) == 0 && mark == MARK);
    assert_int_equal(cache_stat(cache, "checksum_failures"), 0);
    if (lacks_one || !cache_stat(cache, "hedged_reads"))
        assert_int_equal(cache_stat(cache, "reconstructed_reads") > 0, lacks_one);
    assert_int_equal(weir_close(cache), 0);
}

static void images_of_earlier_versions_open_whole(void **state)
{
    const char *folder = folder_path(*state, ".");
    char two_devices[1024];
    glob_t archives;

    snprintf(two_devices, sizeof two_devices, "%s/b,%s/c", folder, folder);
    assert_int_equal(
        glob(WEIR_SOURCE_DIR "/tests/compatibility/*-devices.tar.zst", 0, NULL, &archives), 0);
    assert_int_equal(
        glob(WEIR_SOURCE_DIR "/tests/compatibility/format-1.tar.zst", GLOB_APPEND, NULL, &archives),
        0);
    for (size_t i = 0; i < archives.gl_pathc; i++) {
        const char *const unpack[] = {
            "tar",         "--extract", "--zstd", "--file", archives.gl_pathv[i],
            "--directory", folder,      NULL};

        run_tar(unpack);
        check_devices(folder_path(*state, "single"), false);
        check_devices(folder_devices(*state, 3), false);
        run_tar(unpack);
        check_devices(two_devices, true);
    }
    globfree(&archives);
}

int main(void)
{
    const struct CMUnitTest tests[] = {folder_test(images_of_earlier_versions_open_whole)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
