/* Opening: what is refused and how, what falls back, and what comes back warm. */
#include <fcntl.h>
#include <liburing.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "flash/format/superblock.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

/* What the machine forbids. */
static enum { NOTHING, RINGS, LOCKED_MEMORY, DIRECT_IO, DISK_SPACE } forbidden;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_io_uring_queue_init_params(unsigned entries, struct io_uring *ring,
                                      struct io_uring_params *params);
int __real_io_uring_register_buffers(struct io_uring *ring, const struct iovec *vectors,
                                     unsigned count);
int __real_posix_fallocate(int fd, off_t offset, off_t size);
int __real_fcntl(int fd, int command, ...);

int __wrap_io_uring_queue_init_params(unsigned entries, struct io_uring *ring,
                                      struct io_uring_params *params)
{
    return forbidden == RINGS ? -EPERM : __real_io_uring_queue_init_params(entries, ring, params);
}

int __wrap_io_uring_register_buffers(struct io_uring *ring, const struct iovec *vectors,
                                     unsigned count)
{
    return forbidden == LOCKED_MEMORY ? -ENOMEM
                                      : __real_io_uring_register_buffers(ring, vectors, count);
}

int __wrap_posix_fallocate(int fd, off_t offset, off_t size)
{
    int rc = __real_posix_fallocate(fd, offset, forbidden == DISK_SPACE ? size / 2 : size);
    return forbidden == DISK_SPACE ? ENOSPC : rc;
}

int __wrap_fcntl(int fd, int command, ...)
{
    va_list arguments;

    va_start(arguments, command);
    uintptr_t argument = va_arg(arguments, uintptr_t);
    va_end(arguments);

    if (forbidden == DIRECT_IO && command == F_SETFL && (argument & O_DIRECT)) {
        errno = EINVAL;
        return -1;
    }
    return __real_fcntl(fd, command, argument);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static weir_options *options_in(struct folder *folder, const char *more)
{
    return cache_options("devices=%s device_size=8M memory=4M %s", folder_path(folder, "cache"),
                         more);
}

static void expect_refusal(weir_options *options, int error, const char *message)
{
    weir *cache = NULL;

    assert_int_equal(cache_try_open(options, &cache), error);
    assert_null(cache);
    assert_contains(weir_error(), message);
}

static void expect_untouched(struct folder *folder, const char *more, const char *message)
{
    size_t size = 0;
    size_t size_after = 0;
    const char *before = folder_read(folder, "cache", &size);

    expect_refusal(options_in(folder, more), -EINVAL, message);
    const char *after = folder_read(folder, "cache", &size_after);
    assert_int_equal(size_after, size);
    assert_int_equal(memcmp(before, after, size), 0);
}

static void a_bad_option_names_itself_and_the_cause(void **state)
{
    static const char *const cases[][3] = {
        {"memroy", "1G", "unknown option \"memroy\" (did you mean \"memory\"?)"},
        {"memory", "12q", "memory=12q: unknown unit \"q\""},
        {"memory", "0", "too small"},
        {"device_size", "-1G", "negative"},
        {"device_size", "9999999T", "too large"},
        {"objects", "0", "from 1 to"},
        {"admission", "random:1.5", "from 0 to 1"},
        {"admission", "some", "use auto, ghost, all or random:P"},
        {"eviction", "seive", "did you mean \"sieve\"?"},
        {"write_budget", "3", "such as 20M/s or 3dwpd"},
        {"write_budget", "0M/s", "above 0"},
        {"write_budget", "-1dwpd", "above 0"},
        {"minimize", "writes", "use misses or bytes"},
        {"io", "or", "use auto, uring or sync"},
        {"parity", "5", "from 0 to 4"},
        {"devices", "a,,b", "name 2 is empty"},
        {"format", "force\nauto", "format=force?auto"},
    };
    weir_options *options = cache_options("Device-Size=2GiB POWER_LOSS=Keep rebuild_rate=1M/s");

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(weir_options_set(options, cases[i][0], cases[i][1]), -EINVAL);
        assert_contains(weir_error(), cases[i][2]);
    }

    /* Without devices the others do not apply, which is no error. */
    weir *cache = cache_open(options);
    assert_in_range(cache_stat(cache, "memory_bytes"), 250 * MIB, 256 * MIB);
    assert_int_equal(weir_close(cache), 0);
}

static void a_failed_open_leaves_no_file(void **state)
{
    struct rlimit unlimited;

    expect_refusal(options_in(*state, "objects=10000000"), -EINVAL, "raise memory to");
    expect_refusal(options_in(*state, "dram_fifo=4M"), -EINVAL, "or dram_fifo");
    expect_refusal(options_in(*state, "segment_size=4M"), -EINVAL, "lower segment_size");
    expect_refusal(options_in(*state, "parity=1"), -EINVAL, "needs at least 2 devices");
    expect_refusal(options_in(*state, "device_size=1000T"), -ENOSPC, "lower device_size");
    expect_refusal(cache_options("devices=%s,%s device_size=4M", folder_path(*state, "cache"),
                                 folder_path(*state, "no/cache")),
                   -ENOENT, "no/cache: cannot create the file: its folder does not exist");
    expect_refusal(cache_options("devices=%s", folder_path(*state, ".")), -EINVAL, "is a folder");

    forbidden = DISK_SPACE;
    expect_refusal(options_in(*state, ""), -ENOSPC, "cannot reserve 8 MiB");
    forbidden = NOTHING;

    assert_int_equal(getrlimit(RLIMIT_FSIZE, &unlimited), 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){4 * MIB, unlimited.rlim_max}), 0);
    expect_refusal(options_in(*state, ""), -EFBIG, "file size limit");
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &unlimited), 0);
    assert_int_equal(folder_count(*state), 0);
}

static void any_budget_is_kept_or_refused_with_one_that_works(void **state)
{
    for (uint64_t kib = 512; kib < 300000; kib += kib / 2) {
        for (int in_dram = 0; in_dram < 2; in_dram++) {
            weir_options *options =
                options_in(*state, in_dram ? "devices=none" : "device_size=64M");
            char text[32];
            weir *cache = NULL;

            snprintf(text, sizeof text, "%luk", (unsigned long)kib);
            assert_int_equal(weir_options_set(options, "memory", text), 0);
            if (weir_open(options, &cache) == 0) {
                assert_in_range(cache_stat(cache, "memory_bytes"), kib * KIB * 9 / 10, kib * KIB);
            } else {
                assert_int_equal(sscanf(strstr(weir_error(), "raise memory to"),
                                        "raise memory to %31[^,]", text),
                                 1);
                assert_int_equal(weir_options_set(options, "memory", text), 0);
                assert_int_equal(weir_open(options, &cache), 0);
            }
            weir_options_free(options);
            assert_int_equal(weir_close(cache), 0);
        }
    }
}

static void other_data_is_never_overwritten_unless_forced(void **state)
{
    enum { BYTES = 4 * MIB + 100 };
    static const size_t offsets[] = {0, MIB - 1, BYTES - MIB, BYTES - 1};
    static char bytes[BYTES];

    for (size_t i = 0; i < COUNT_OF(offsets); i++) {
        bytes[offsets[i]] = 1;
        folder_write(*state, "cache", bytes, sizeof bytes);
        expect_untouched(*state, "", "holds other data");
        bytes[offsets[i]] = 0;
    }
    /* A format marker counts for nothing once something else has been written after it. */
    snprintf(bytes, sizeof bytes, "WEIRBLNK and more");
    folder_write(*state, "cache", bytes, sizeof bytes);
    expect_untouched(*state, "", "holds other data");
    memset(bytes, 0, sizeof bytes);

    assert_int_equal(weir_close(cache_open(options_in(*state, "format=force"))), 0);

    folder_write(*state, "cache", bytes, sizeof bytes);
    weir *cache = cache_open(options_in(*state, "device_size=4M"));
    assert_int_equal(cache_stat(cache, "device_bytes"), BYTES);
    assert_int_equal(weir_close(cache), 0);
}

static void a_newer_format_is_refused_untouched(void **state)
{
    uint8_t page[SUPERBLOCK_BYTES];

    assert_int_equal(weir_close(cache_open(options_in(*state, ""))), 0);
    int fd = open(folder_path(*state, "cache"), O_RDWR);
    assert_int_equal(pread(fd, page, sizeof page, 0), sizeof page);
    store32(page + 16, FORMAT_VERSION + 1);
    store64(page + 8, hash_public(page + 16, sizeof page - 16));
    assert_int_equal(pwrite(fd, page, sizeof page, 0), sizeof page);
    close(fd);

    expect_untouched(*state, "", "format version 2, which is newer");
}

static void a_second_open_is_refused_even_with_force(void **state)
{
    weir *cache = cache_open(options_in(*state, ""));
    struct stat status;

    expect_refusal(options_in(*state, "format=force"), -EBUSY, "open in another cache");
    assert_int_equal(stat(folder_path(*state, "cache"), &status), 0);
    assert_int_equal(status.st_size, 8 * MIB);
    assert_true(status.st_blocks * 512 >= status.st_size);
    assert_int_equal(weir_close(cache), 0);
}

static uint64_t hits_after_reopening(struct folder *folder, const char *more, uint64_t first,
                                     uint64_t end)
{
    weir *cache = cache_open(options_in(folder, more));
    uint64_t hits = cache_count_hits(cache, first, end, 1);

    assert_int_equal(weir_close(cache), 0);
    return hits;
}

static void a_cache_reopens_warm_under_other_options_but_not_another_geometry(void **state)
{
    weir *cache = cache_open(options_in(*state, "segment_size=256k"));

    cache_put_range(cache, 0, 5000, 1, 1000, 0);
    assert_int_equal(weir_close(cache), 0);

    assert_int_equal(
        hits_after_reopening(*state, "memory=64M objects=3000000 device_size=16M", 0, 5000), 5000);
    assert_int_equal(hits_after_reopening(*state, "memory=2M objects=5000 io=sync", 0, 5000), 5000);
    expect_untouched(*state, "segment_size=512k", "formatted with segments of 256 KiB");
    expect_untouched(*state, "stripe=2", "formatted with stripe=1");

    /* A smaller index keeps the newest, and what it drops stays dropped. */
    assert_int_equal(hits_after_reopening(*state, "objects=2000", 3300, 5000), 1700);
    assert_int_equal(hits_after_reopening(*state, "", 0, 5000), 2000);
    assert_int_equal(hits_after_reopening(*state, "format=force", 0, 5000), 0);
}

static void clean_restarts_waste_no_segments(void **state)
{
    for (uint64_t key = 0; key < 60; key++) {
        weir *cache = cache_open(options_in(*state, ""));

        assert_int_equal(cache_put(cache, key, 1, 1000, 0), 0);
        assert_int_equal(weir_close(cache), 0);
    }
    assert_int_equal(hits_after_reopening(*state, "", 0, 60), 60);
}

struct expected_warning {
    const char *text;
    int seen;
};

static void count_warning(void *context, weir_log_level level, const char *message)
{
    struct expected_warning *expected = context;

    expected->seen += level == WEIR_LOG_WARNING && strstr(message, expected->text);
}

/* `statistic` tells whether the forbidden thing is in use; NULL if none does. */
static void check_fallback(struct folder *folder, const char *warning, const char *statistic)
{
    struct expected_warning expected = {warning, 0};
    weir_options *options = options_in(folder, "format=force");

    weir_options_set_log(options, count_warning, &expected);
    weir *cache = cache_open(options);
    bool applies = statistic || cache_stat(cache, "io_uring");
    if (statistic)
        assert_int_equal(cache_stat(cache, statistic), 0);

    cache_put_range(cache, 0, 1000, 1, 1000, 0);
    assert_int_equal(weir_flush(cache), 0);
    assert_int_equal(cache_count_hits(cache, 0, 1000, 1), 1000);
    assert_int_equal(weir_close(cache), 0);
    assert_int_equal(expected.seen, applies);

    forbidden = NOTHING;
    assert_int_equal(hits_after_reopening(folder, "", 0, 1000), 1000);
}

static void what_the_machine_forbids_is_done_without_and_said_once(void **state)
{
    forbidden = RINGS;
    expect_refusal(options_in(*state, "io=uring"), -EPERM, "use io=auto");
    check_fallback(*state, "using pread and pwrite", "io_uring");

    forbidden = DIRECT_IO;
    check_fallback(*state, "O_DIRECT is refused", "direct_io");

    forbidden = LOCKED_MEMORY;
    check_fallback(*state, "locked-memory limit", NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_bad_option_names_itself_and_the_cause),
        folder_test(a_failed_open_leaves_no_file),
        folder_test(any_budget_is_kept_or_refused_with_one_that_works),
        folder_test(other_data_is_never_overwritten_unless_forced),
        folder_test(a_newer_format_is_refused_untouched),
        folder_test(a_second_open_is_refused_even_with_force),
        folder_test(a_cache_reopens_warm_under_other_options_but_not_another_geometry),
        folder_test(clean_restarts_waste_no_segments),
        folder_test(what_the_machine_forbids_is_done_without_and_said_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
