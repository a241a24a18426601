/* Devices that earlier versions wrote must open whole.
 *
 *   image_test           opens each format-N.tar.zst of this folder
 *   image_test ARCHIVE   writes such an archive with this version
 *
 * What the images hold is fixed by this file, so it may only be added to. */
#include <errno.h>
#include <glob.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/require.h"
#include "tests/support/run.h"
#include "tests/support/test.h"
#include "tests/support/victim.h"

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

static weir *make_cache(const char *devices)
{
    weir *cache = open_devices(devices);

    for (unsigned key = 0; key < KEYS; key++)
        require(weir_set(cache, &key, sizeof key, value_of(key, 0), size_of(key),
                         key % FATE_COUNT == EXPIRING ? TTL_SECONDS : 0) == 0);
    require(weir_flush(cache) == 0);

    for (unsigned key = 0; key < KEYS; key++) {
        if (key % FATE_COUNT == OVERWRITTEN)
            require(weir_set(cache, &key, sizeof key, value_of(key, 1), size_of(key), 0) == 0);
        if (key % FATE_COUNT == DELETED)
            require(weir_delete(cache, &key, sizeof key) == 0);
    }
    require(weir_raise_mark(cache, 1, MARK) == 0 && weir_flush(cache) == 0);
    return cache;
}

static _Atomic uint64_t *set_is_made;

static void make_parity_set(void *folder)
{
    make_cache(folder_devices(folder, 3));
    *set_is_made = 1;
}

static void run_tar(const char *const *arguments)
{
    struct run run = run_program(NULL, arguments);

    require(run.status == 0);
    run_free(&run);
}

static void write_archive(const char *path)
{
    struct folder *folder = folder_new();

    now_seconds = START_SECONDS;
    set_is_made = shared_new(sizeof *set_is_made);
    pid_t victim = victim_start(make_parity_set, folder);
    victim_await(victim, set_is_made, 1);
    victim_kill(victim);

    require(weir_close(make_cache(folder_path(folder, "single"))) == 0);
    run_tar((const char *[]){"tar", "--create", "--file", path, "--use-compress-program=zstd -19",
                             "--owner=0", "--group=0", "--mtime=@0", "--directory",
                             folder_path(folder, "."), "single", "a", "b", "c", NULL});
    folder_free(folder);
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
        glob(WEIR_SOURCE_DIR "/tests/compatibility/format-*.tar.zst", 0, NULL, &archives), 0);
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

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {folder_test(images_of_earlier_versions_open_whole)};

    if (argc < 2)
        return cmocka_run_group_tests(tests, NULL, NULL);

    write_archive(argv[1]);
    return 0;
}
