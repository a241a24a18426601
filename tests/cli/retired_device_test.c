/* Retired and truncated files: their failure markers, and their way back through weir repair. */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "flash/format/superblock.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

enum { KEYS = 300, VALUE_BYTES = 2000, DEVICE_BYTES = 2 << 20 };
enum { SHARED_MEMORY, VAR_TMP, VAR_LIB, STATE_FOLDER, BESIDE, PLACES };

/* The file that takes no writes or syncs; 0 for none. */
static _Atomic ino_t broken_file;

static bool is_broken(int fd)
{
    struct stat status;

    if (fstat(fd, &status) < 0 || status.st_ino != broken_file)
        return false;
    errno = EIO;
    return true;
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
ssize_t __real_pwrite(int fd, const void *data, size_t size, off_t offset);
ssize_t __wrap_pwrite(int fd, const void *data, size_t size, off_t offset);
int __real_fdatasync(int fd);
int __wrap_fdatasync(int fd);

ssize_t __wrap_pwrite(int fd, const void *data, size_t size, off_t offset)
{
    return is_broken(fd) ? -1 : __real_pwrite(fd, data, size, offset);
}

int __wrap_fdatasync(int fd)
{
    return is_broken(fd) ? -1 : __real_fdatasync(fd);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static weir *open_cache(struct folder *folder, unsigned devices, const char *more)
{
    return cache_open(cache_options("devices=%s device_size=%d memory=4M io=sync %s",
                                    folder_devices(folder, devices), DEVICE_BYTES, more));
}

/* The file "a" fails while every key is deleted, and works again after the close. Returns the
 * nonce that names its markers. */
static uint64_t retire_a(struct folder *folder, unsigned devices, const char *more)
{
    struct superblock superblock;
    struct stat status;
    weir *cache = open_cache(folder, devices, more);

    cache_put_range(cache, 0, KEYS, 1, VALUE_BYTES, 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(setenv("STATE_DIRECTORY", folder_path(folder, "."), 1), 0);
    assert_int_equal(stat(folder_path(folder, "a"), &status), 0);

    broken_file = status.st_ino;
    for (uint64_t key = 0; key < KEYS; key++)
        assert_int_equal(cache_delete(cache, key), 0);
    cache_put_range(cache, KEYS, UINT64_C(2) * KEYS, 2, VALUE_BYTES, 0);
    assert_int_equal(weir_close(cache), devices == 1 ? -EIO : 0);
    broken_file = 0;

    const uint8_t *page = (const uint8_t *)folder_read(folder, "a", NULL);
    assert_int_equal(superblock_decode(page, &superblock), SUPERBLOCK_VALID);
    return superblock_open_nonce(&superblock);
}

/* Counts the markers in the places of a mask, and removes them if asked to. */
static size_t markers(struct folder *folder, uint64_t nonce, uint64_t places, bool removes)
{
    const char *stems[] = {"/dev/shm/", "/var/tmp/", "/var/lib/weir/", folder_path(folder, "./"),
                           folder_path(folder, "a.")};
    size_t count = 0;

    for (; places; places &= places - 1) {
        char pattern[512];
        glob_t found = {0};

        (void)snprintf(pattern, sizeof pattern, "%sweir-failed-%016" PRIx64 "-*",
                       stems[lowest_bit(places)], nonce);
        (void)glob(pattern, 0, NULL, &found);
        for (size_t i = 0; removes && i < found.gl_pathc; i++)
            assert_int_equal(unlink(found.gl_pathv[i]), 0);
        count += found.gl_pathc;
        globfree(&found);
    }
    return count;
}

static void expect(struct run run, int status, const char *message)
{
    assert_contains(run.err, message);
    assert_int_equal(run.status, status);
    run_free(&run);
}

static void assert_hits(weir *cache, uint64_t failed_devices, uint64_t new_keys)
{
    assert_int_equal(cache_stat(cache, "failed_devices"), failed_devices);
    assert_int_equal(cache_count_hits(cache, 0, KEYS, 1), 0);
    assert_int_equal(cache_count_hits(cache, KEYS, UINT64_C(2) * KEYS, 2), new_keys);
    (void)weir_close(cache);
}

/* Shared memory alone is what version 0.1.0 leaves. */
static void any_one_copy_of_a_marker_keeps_deleted_values_away(void **state)
{
    static const unsigned kept[] = {SHARED_MEMORY, VAR_TMP, STATE_FOLDER, BESIDE};

    for (size_t i = 0; i < COUNT_OF(kept); i++) {
        uint64_t nonce = retire_a(*state, 1, "");

        (void)markers(*state, nonce, (bit(PLACES) - 1) & ~bit(kept[i]), true);
        assert_hits(open_cache(*state, 1, ""), 1, 0);
        assert_int_equal(markers(*state, nonce, bit(kept[i]), false), 1);
        expect(run_weir("repair", "--readmit", folder_path(*state, "a")), 0, "joins the cache");
        assert_int_equal(markers(*state, nonce, bit(PLACES) - 1, false), 0);
    }
}

static void markers_go_when_the_file_is_erased_or_deleted(void **state)
{
    for (int deletes = 0; deletes < 2; deletes++) {
        uint64_t nonce = retire_a(*state, 1, "");

        assert_true(markers(*state, nonce, bit(PLACES) - 1, false) > 0);
        if (deletes)
            assert_int_equal(unlink(folder_path(*state, "a")), 0);
        assert_hits(open_cache(*state, 1, deletes ? "" : "format=force"), 0, 0);
        assert_int_equal(markers(*state, nonce, bit(PLACES) - 1, false), 0);
    }
}

static void an_only_device_comes_back_empty_and_only_when_asked(void **state)
{
    const char *a = folder_path(*state, "a");

    (void)retire_a(*state, 1, "");
    expect(run_weir("info", a), 0, "weir repair --readmit");
    expect(run_weir("check", a), 1, "weir repair --readmit");
    expect(run_weir("repair", a), 2, "say --readmit");
    expect(run_weir("repair", "--readmit", a), 0, "joins the cache again");
    assert_hits(open_cache(*state, 1, ""), 0, 0);

    weir *cache = open_cache(*state, 1, "");
    cache_put_range(cache, KEYS, UINT64_C(2) * KEYS, 2, VALUE_BYTES, 0);
    assert_int_equal(weir_close(cache), 0);
    expect(run_weir("repair", "--readmit", a), 0, "none of these devices");
    assert_hits(open_cache(*state, 1, ""), 0, KEYS);
}

static void a_readmitted_mirror_half_serves_only_the_latest_values(void **state)
{
    const char *a = folder_path(*state, "a");
    const char *b = folder_path(*state, "b");

    (void)retire_a(*state, 2, "parity=1");
    expect(run_weir("repair", "--readmit", a), 2, "--accept-loss");
    expect(run_weir("repair", "--readmit", a, b), 0, "joins the cache again");
    expect(run_weir("check", a, b), 0, "");
    assert_hits(open_cache(*state, 1, ""), 1, KEYS);
    assert_int_equal(folder_count(*state), 2);
}

/* With `regrows`, a write of the running cache has landed after the truncation. */
static void check_truncation(struct folder *folder, off_t length, bool regrows)
{
    const char *a = folder_path(folder, "a");
    int fd = open(a, O_WRONLY);

    assert_int_equal(ftruncate(fd, length), 0);
    if (regrows)
        assert_int_equal(pwrite(fd, "a record", 8, DEVICE_BYTES * 3 / 4), 8);
    close(fd);

    assert_hits(open_cache(folder, 4, ""), length || regrows, KEYS);
    if (length < SUPERBLOCK_BYTES && (length || regrows))
        (void)unlink(a);
    expect(run_weir("repair", "--readmit", a, folder_path(folder, "b"), folder_path(folder, "c"),
                    folder_path(folder, "d")),
           0, "");
}

static void a_member_truncated_at_any_length_costs_nothing(void **state)
{
    static const off_t lengths[] = {0,
                                    1,
                                    7,
                                    8,
                                    20,
                                    100,
                                    512,
                                    4095,
                                    4096,
                                    4097,
                                    65536,
                                    200001,
                                    MIB,
                                    DEVICE_BYTES - 4096,
                                    DEVICE_BYTES - 1};
    weir *cache = open_cache(*state, 4, "parity=2");

    cache_put_range(cache, KEYS, UINT64_C(2) * KEYS, 2, VALUE_BYTES, 0);
    assert_int_equal(weir_close(cache), 0);
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        check_truncation(*state, lengths[i], false);
        if (lengths[i] <= 512)
            check_truncation(*state, lengths[i], true);
    }
    assert_hits(open_cache(*state, 2, ""), 2, KEYS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(any_one_copy_of_a_marker_keeps_deleted_values_away),
        folder_test(markers_go_when_the_file_is_erased_or_deleted),
        folder_test(an_only_device_comes_back_empty_and_only_when_asked),
        folder_test(a_readmitted_mirror_half_serves_only_the_latest_values),
        folder_test(a_member_truncated_at_any_length_costs_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
