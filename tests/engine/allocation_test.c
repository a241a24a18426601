/* Each allocation that the engine makes fails in turn, as does each call that makes a thread or a
 * descriptor. The devices are real files, because the simulated ones allocate too. */
#include <dirent.h>
#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/support/folder.h"
#include "tests/support/test.h"
#include "tests/support/workload.h"

enum { KEYS = 24, REQUESTS = 40, SYNC_RARITY = 20 };

/* All seq_cst. Calls are numbered from 1, and those from `first_failure` to `last_failure` fail. */
static _Atomic uint64_t calls, first_failure, last_failure;
static _Atomic int64_t held; /* allocations and mappings */

static bool fails(void)
{
    uint64_t number = ++calls;
    bool is_due = number >= first_failure && number <= last_failure;

    if (is_due)
        errno = ENOMEM;
    return is_due;
}

static void *hold(void *memory)
{
    held += memory && memory != MAP_FAILED;
    return memory;
}

static void *release(void *memory)
{
    held -= memory != NULL;
    return memory;
}

#define WRAP(type, name, parameters, result)                                                       \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return result;                                                                             \
    }

/* For the build, which looks for these names: __wrap_malloc __wrap_calloc __wrap_aligned_alloc
 * __wrap_strdup __wrap_realloc __wrap_mmap __wrap_munmap __wrap_pthread_create __wrap_eventfd
 * __wrap_epoll_create1 __wrap_timerfd_create */
WRAP(void *, malloc, (size_t size), fails() ? NULL : hold(__real_malloc(size)))
WRAP(void *, calloc, (size_t n, size_t size), fails() ? NULL : hold(__real_calloc(n, size)))
WRAP(void *, aligned_alloc, (size_t unit, size_t size),
     fails() ? NULL : hold(__real_aligned_alloc(unit, size)))
WRAP(char *, strdup, (const char *text), fails() ? NULL : hold(__real_strdup(text)))
WRAP(void *, realloc, (void *old, size_t size),
     fails() ? NULL
     : old   ? __real_realloc(old, size)
             : hold(__real_realloc(NULL, size)))
WRAP(void *, mmap, (void *at, size_t size, int access, int flags, int fd, off_t offset),
     fails() ? MAP_FAILED : hold(__real_mmap(at, size, access, flags, fd, offset)))
WRAP(int, munmap, (void *at, size_t size), __real_munmap(release(at), size))
WRAP(int, pthread_create,
     (pthread_t * thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument),
     fails() ? ENOMEM : __real_pthread_create(thread, attributes, run, argument))
WRAP(int, eventfd, (unsigned count, int flags), fails() ? -1 : __real_eventfd(count, flags))
WRAP(int, epoll_create1, (int flags), fails() ? -1 : __real_epoll_create1(flags))
WRAP(int, timerfd_create, (int clock, int flags),
     fails() ? -1 : __real_timerfd_create(clock, flags))

void __real_free(void *memory);
void __wrap_free(void *memory);

void __wrap_free(void *memory)
{
    __real_free(release(memory));
}

static int count_descriptors(void)
{
    DIR *descriptors = opendir("/proc/self/fd");
    int count = 0;

    assert_non_null(descriptors);
    while (readdir(descriptors))
        count++;
    closedir(descriptors);
    return count;
}

struct trial {
    struct folder *folder;
    const char *names; /* of the devices, a letter each */
    weir_options *options;
    struct oracle *oracle;
    struct workload *workload;

    /* As a kill left them. */
    const char *images[3];
    size_t image_bytes;
    struct oracle *oracle_at_kill;
};

static const char *device_name(const struct trial *trial, size_t device)
{
    static char name[2];

    name[0] = trial->names[device];
    return name;
}

static struct trial trial_new(struct folder *folder, const char *names, const char *options)
{
    struct trial trial = {folder, names, .oracle = oracle_new(KEYS),
                          .oracle_at_kill = oracle_new(KEYS)};

    trial.options = oracle_attach(
        trial.oracle, cache_options("devices=%s device_size=1M memory=4M dram_fifo=32k %s",
                                    folder_devices(folder, (unsigned)strlen(names)), options));
    trial.workload = workload_new(trial.oracle, 1, SYNC_RARITY);
    trial.oracle->expects_errors = true;
    return trial;
}

static void trial_free(struct trial *trial)
{
    weir_options_free(trial->options);
    oracle_free(trial->oracle);
    oracle_free(trial->oracle_at_kill);
    free(trial->workload);
}

/* Opens, works and closes, with calls failing. Returns the result of the open. */
static int live(struct trial *trial, uint64_t first, uint64_t last, uint64_t requests)
{
    int64_t held_before = held;
    int descriptors_before = count_descriptors();
    weir *cache = NULL;

    calls = 0;
    first_failure = first;
    last_failure = last;
    int rc = weir_open(trial->options, &cache);
    trial->workload->cache = cache;
    trial->workload->random.state = 2;
    if (rc == 0)
        workload_run(trial->workload, requests);
    int closed = weir_close(cache);
    last_failure = 0;

    assert_true(rc == 0 || rc == -ENOMEM);
    assert_true(closed == 0 || closed == -ENOMEM);
    assert_int_equal(held, held_before);
    assert_int_equal(count_descriptors(), descriptors_before);
    return rc;
}

static void remove_devices(struct trial *trial)
{
    for (size_t i = 0; trial->names[i]; i++)
        assert_int_equal(unlink(folder_path(trial->folder, device_name(trial, i))), 0);
}

static void failed_open_leaves_no_file(void **state)
{
    struct trial trial = trial_new(*state, "abc", "");
    uint64_t refusals = 0;

    for (uint64_t number = 1; live(&trial, number, UINT64_MAX, 0) < 0; number++) {
        assert_int_equal(folder_count(*state), 0);
        refusals++;
    }
    assert_true(refusals > 30);
    remove_devices(&trial);
    trial_free(&trial);
}

/* The files of an idle cache are what a kill would leave. */
static void prepare_kill(struct trial *trial)
{
    weir *cache = NULL;

    assert_int_equal(weir_open(trial->options, &cache), 0);
    trial->workload->cache = cache;
    workload_run(trial->workload, 3 * REQUESTS);
    workload_sync(trial->workload, weir_flush);
    for (size_t i = 0; trial->names[i]; i++)
        trial->images[i] = folder_read(trial->folder, device_name(trial, i), &trial->image_bytes);
    memcpy(trial->oracle_at_kill, trial->oracle, sizeof *trial->oracle);
    assert_int_equal(weir_close(cache), 0);
}

static void go_back_to_kill(struct trial *trial)
{
    for (size_t i = 0; trial->names[i]; i++)
        folder_write(trial->folder, device_name(trial, i), trial->images[i], trial->image_bytes);
    memcpy(trial->oracle, trial->oracle_at_kill, sizeof *trial->oracle);
}

static uint64_t hits_after_restart(struct trial *trial)
{
    weir *cache = NULL;

    assert_int_equal(weir_open(trial->options, &cache), 0);
    uint64_t hits = oracle_settle(trial->oracle, cache);
    assert_int_equal(cache_stat(cache, "failed_devices"), 0);
    assert_int_equal(weir_close(cache), 0);
    assert_int_equal(trial->oracle->forbidden, 0);
    return hits;
}

static void fail_each(struct folder *folder, const char *names, const char *options,
                      uint64_t stride)
{
    struct trial trial = trial_new(folder, names, options);

    prepare_kill(&trial);
    go_back_to_kill(&trial);
    uint64_t hits_at_kill = hits_after_restart(&trial);
    assert_true(hits_at_kill > 0 || !names[0]);

    /* One failure and a lasting shortage take turns. */
    for (uint64_t number = 1, made = 1; number <= made; number += stride) {
        go_back_to_kill(&trial);
        int rc = live(&trial, number, number / stride % 2 ? number : UINT64_MAX, REQUESTS);
        made = calls >= number ? number + stride : 0;

        uint64_t hits = hits_after_restart(&trial);
        if (rc < 0)
            assert_int_equal(hits, hits_at_kill);
    }
    assert_true(trial.workload->errors > 0);
    trial_free(&trial);
}

static void failed_allocation_does_no_harm_on_the_default_path(void **state)
{
    fail_each(*state, "a", "", TEST_STRIDE);
}

static void failed_allocation_does_no_harm_with_parity_and_threads(void **state)
{
    fail_each(*state, "ab", "parity=1 io=sync", TEST_STRIDE);
}

static void failed_allocation_does_no_harm_in_dram(void **state)
{
    fail_each(*state, "", "", 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(failed_open_leaves_no_file),
        folder_test(failed_allocation_does_no_harm_on_the_default_path),
        folder_test(failed_allocation_does_no_harm_with_parity_and_threads),
        folder_test(failed_allocation_does_no_harm_in_dram),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
