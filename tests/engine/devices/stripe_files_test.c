/* Stripes on real files and loop devices. */
#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <sched.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/run.h"
#include "tests/support/test.h"

enum { KEYS = 300, VALUE_BYTES = 3000, DEVICE_BYTES = 2 << 20 };

static weir_options *options_for(const char *const paths[3], const char *more)
{
    return cache_options("devices=%s,%s,%s device_size=%d memory=4M dram_fifo=4k %s", paths[0],
                         paths[1], paths[2], DEVICE_BYTES, more);
}

static void fill(const char *const paths[3], uint32_t version)
{
    weir *cache = cache_open(options_for(paths, ""));

    cache_put_range(cache, 0, KEYS, version, VALUE_BYTES, 0);
    assert_int_equal(weir_close(cache), 0);
}

static void assert_all_hit(weir *cache, uint32_t version)
{
    assert_int_equal(cache_count_hits(cache, 0, KEYS, version), KEYS);
}

static void assert_refused(const char *const paths[3], int error, const char *reason)
{
    weir *cache = NULL;

    assert_int_equal(cache_try_open(options_for(paths, ""), &cache), error);
    assert_contains(weir_error(), reason);
}

static void assert_unchanged(struct folder *folder, const char *name, const char *before)
{
    size_t size = 0;
    const char *now = folder_read(folder, name, &size);

    assert_int_equal(size, DEVICE_BYTES);
    assert_true(memcmp(now, before, size) == 0);
}

#define PATHS(folder, a, b, c)                                                                     \
    ((const char *[]){folder_path(folder, a), folder_path(folder, b), folder_path(folder, c)})

/* Opens a, b and `third`. */
static void assert_refused_untouched(struct folder *folder, const char *third, const char *reason)
{
    const char *names[] = {"a", "b", third};
    const char *contents[3];

    for (size_t i = 0; i < 3; i++)
        contents[i] = folder_read(folder, names[i], NULL);
    assert_refused(PATHS(folder, "a", "b", third), -EINVAL, reason);
    assert_refused(PATHS(folder, third, "b", "a"), -EINVAL, reason);
    for (size_t i = 0; i < 3; i++)
        assert_unchanged(folder, names[i], contents[i]);
}

static void a_device_of_another_cache_is_refused_untouched(void **state)
{
    fill(PATHS(*state, "a", "b", "c"), 1);
    fill(PATHS(*state, "x", "y", "z"), 1);
    assert_refused_untouched(*state, "z", "belongs to another cache");
}

static void a_copy_beside_its_original_is_refused_untouched(void **state)
{
    fill(PATHS(*state, "a", "b", "c"), 1);
    folder_write(*state, "copy", folder_read(*state, "a", NULL), DEVICE_BYTES);
    assert_refused_untouched(*state, "copy", "is a copy of");

    fill(PATHS(*state, "a", "b", "c"), 2);
    assert_refused_untouched(*state, "copy", "is a copy of");
}

static void a_device_named_twice_is_refused_untouched(void **state)
{
    static const char *const aliases[] = {"a", "./a", "soft", "hard"};

    fill(PATHS(*state, "a", "b", "c"), 1);
    assert_int_equal(symlink("a", folder_path(*state, "soft")), 0);
    assert_int_equal(link(folder_path(*state, "a"), folder_path(*state, "hard")), 0);
    for (size_t i = 0; i < COUNT_OF(aliases); i++)
        assert_refused_untouched(*state, aliases[i], "is named twice");
}

static void a_new_file_named_twice_is_refused_and_not_left_behind(void **state)
{
    assert_refused(PATHS(*state, "a", "b", "./a"), -EINVAL, "is named twice");
    assert_int_equal(folder_count(*state), 0);
}

static void a_file_that_is_cut_short_or_deleted_costs_no_hit(void **state)
{
    static const char *const methods[] = {"io=auto", "io=sync"};
    const char *const *paths = PATHS(*state, "a", "b", "c");

    fill(paths, 1);
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        weir *cache = cache_open(options_for(paths, methods[i]));

        assert_int_equal(truncate(paths[i], 0), 0);
        assert_all_hit(cache, 1);
        assert_true(cache_stat(cache, "reconstructed_reads") > KEYS / 10);
        assert_int_equal(weir_close(cache), 0);

        assert_int_equal(unlink(paths[i]), 0);
        cache = cache_open(options_for(paths, methods[i]));
        assert_int_equal(weir_repair(cache), 0);
        assert_int_equal(cache_stat(cache, "degraded_segments"), 0);
        assert_int_equal(weir_close(cache), 0);
    }
}

/* ---- Loop devices, each of which detaches itself when its last descriptor closes ---- */

struct loop {
    int fd;
    char path[32];
};

static int configure_free_loop(int control, struct loop *loop, const struct loop_config *config)
{
    int number = ioctl(control, LOOP_CTL_GET_FREE);
    if (number < 0)
        return -errno;

    snprintf(loop->path, sizeof loop->path, "/dev/loop%d", number);
    loop->fd = open(loop->path, O_RDWR | O_CLOEXEC);
    if (loop->fd < 0)
        return -errno;

    int rc = ioctl(loop->fd, LOOP_CONFIGURE, config) < 0 ? -errno : 0;
    if (rc < 0)
        close(loop->fd);
    return rc;
}

/* Skips the test if there is none to be had. */
static struct loop attach(struct folder *folder, const char *name, uint32_t sector_bytes)
{
    int file = open(folder_path(folder, name), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    assert_true(file >= 0 && ftruncate(file, DEVICE_BYTES) == 0);

    struct loop_config config = {
        .fd = (uint32_t)file, .block_size = sector_bytes, .info.lo_flags = LO_FLAGS_AUTOCLEAR};
    struct loop loop = {.fd = -1};
    int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
    int rc = control < 0 ? -errno : -EBUSY;

    /* Another program may take the free one first. */
    for (int attempt = 0; control >= 0 && rc == -EBUSY && attempt < 10; attempt++)
        rc = configure_free_loop(control, &loop, &config);
    if (control >= 0)
        close(control);
    close(file);
    if (rc < 0) {
        print_message("No loop device can be made here: %s\n", strerror(-rc));
        skip();
    }
    return loop;
}

static void block_devices_of_mixed_sector_sizes_survive_a_failure(void **state)
{
    struct loop loops[] = {attach(*state, "a", 512), attach(*state, "b", 4096),
                           attach(*state, "c", 512)};
    const char *paths[] = {loops[0].path, loops[1].path, loops[2].path};

    fill(paths, 1);
    weir *cache = cache_open(options_for(paths, ""));
    assert_all_hit(cache, 1);

    /* A loop device that shrinks to nothing fails every request. */
    assert_int_equal(truncate(folder_path(*state, "a"), 0), 0);
    assert_int_equal(ioctl(loops[0].fd, LOOP_SET_CAPACITY), 0);
    assert_all_hit(cache, 1);
    cache_put_range(cache, 0, KEYS, 2, VALUE_BYTES, 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_stat(cache, "device.0.state"), WEIR_DEVICE_FAILED);
    assert_int_equal(weir_close(cache), 0);

    cache = cache_open(options_for(paths, ""));
    assert_int_equal(cache_stat(cache, "failed_devices"), 1);
    assert_all_hit(cache, 2);
    assert_int_equal(weir_close(cache), 0);
    for (size_t i = 0; i < COUNT_OF(loops); i++)
        close(loops[i].fd);
}

static void a_block_device_that_is_claimed_or_named_twice_is_refused(void **state)
{
    struct loop loop = attach(*state, "backing", 512);
    const char *paths[] = {folder_path(*state, "a"), loop.path, folder_path(*state, "c")};
    int claim = open(loop.path, O_RDONLY | O_EXCL | O_CLOEXEC);

    assert_true(claim >= 0);
    assert_refused(paths, -EBUSY, "is mounted, or open in another cache");
    close(claim);

    weir *cache = cache_open(options_for(paths, ""));
    assert_refused((const char *[]){loop.path, paths[0], paths[2]}, -EBUSY, loop.path);
    assert_int_equal(weir_close(cache), 0);

    paths[2] = folder_path(*state, "link");
    assert_int_equal(symlink(loop.path, paths[2]), 0);
    assert_refused(paths, -EINVAL, "is named twice");
    close(loop.fd);
}

/* In a namespace of the test's own, so that no mount outlives it. */
static bool mount_new_file_system(const char *device, const char *place)
{
    struct run run = run_program(NULL, (const char *[]){"env", "mkfs.ext4", "-q", device, NULL});
    bool made = run.status == 0;

    run_free(&run);
    return made && mkdir(place, 0700) == 0 && unshare(CLONE_NEWNS) == 0 &&
           mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
           mount(device, place, "ext4", MS_RDONLY, NULL) == 0;
}

static void a_mounted_block_device_is_refused_even_with_format_force(void **state)
{
    struct loop loop = attach(*state, "backing", 512);
    const char *place = folder_path(*state, "mounted");
    weir *cache = NULL;

    bool mounted = mount_new_file_system(loop.path, place);
    close(loop.fd);
    if (!mounted) {
        print_message("No file system can be made and mounted here\n");
        skip();
    }

    const char *before = folder_read(*state, "backing", NULL);
    int rc = cache_try_open(cache_options("devices=%s format=force", loop.path), &cache);
    assert_unchanged(*state, "backing", before);
    assert_int_equal(umount(place), 0);
    assert_int_equal(rc, -EBUSY);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_device_of_another_cache_is_refused_untouched),
        folder_test(a_copy_beside_its_original_is_refused_untouched),
        folder_test(a_device_named_twice_is_refused_untouched),
        folder_test(a_new_file_named_twice_is_refused_and_not_left_behind),
        folder_test(a_file_that_is_cut_short_or_deleted_costs_no_hit),
        folder_test(block_devices_of_mixed_sector_sizes_survive_a_failure),
        folder_test(a_block_device_that_is_claimed_or_named_twice_is_refused),
        folder_test(a_mounted_block_device_is_refused_even_with_format_force),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
