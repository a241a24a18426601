/* Where the kernel refuses or rations io_uring, a cache works all the same, and says so once. Each
 * test runs in a child, because neither a seccomp filter nor a change of user can be undone. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bytes.h"
#include "flash/io/io.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

enum { KEYS = 1000, QUEUES = 16, NOBODY = 65534 };

struct restriction {
    unsigned call; /* the system call to refuse, if there is an error */
    unsigned error;
    bool after_open;
    rlim_t locked_bytes;
};

static atomic_uint logger;

static void count_notice(void *context, weir_log_level level, const char *message)
{
    (void)context;
    (void)level;
    logger += strstr(message, "io_uring") != NULL;
}

static void refuse_call(unsigned call, unsigned error)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT_OF(filter), filter};

    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    require(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) ==
            0);
}

static void restrict_process(struct restriction restriction)
{
    struct rlimit limit = {restriction.locked_bytes, restriction.locked_bytes};

    if (restriction.error) {
        refuse_call(restriction.call, restriction.error);
    } else {
        require(setrlimit(RLIMIT_MEMLOCK, &limit) == 0);
        require(geteuid() != 0 || setuid(NOBODY) == 0);
    }
}

static void get_through_queues(weir *cache)
{
    weir_queue *queues[QUEUES];
    weir_completion done;

    for (uint64_t key = 0; key < QUEUES; key++) {
        require(weir_queue_new(cache, 256, &queues[key]) == 0);
        require(weir_queue_get(queues[key], &key, sizeof key, NULL) == 0);
        require(weir_queue_wait(queues[key], &done, 1, -1) == 1 && done.result == 0);
        weir_item_release(done.item);
    }
    for (size_t i = 0; i < QUEUES; i++)
        weir_queue_free(queues[i]);
}

static void use_cache(const char *path, struct restriction restriction)
{
    weir_options *options =
        cache_options("devices=%s device_size=8M memory=4M dram_fifo=64k admission=all", path);

    weir_options_set_log(options, count_notice, NULL);
    if (!restriction.after_open)
        restrict_process(restriction);
    weir *cache = cache_open(options);
    if (restriction.after_open)
        restrict_process(restriction);
    else if (restriction.error)
        require(cache_stat(cache, "io_uring") == 0);

    cache_put_range(cache, 0, KEYS, 1, 1000, 0);
    require(weir_flush(cache) == 0 && weir_sync(cache) == 0);
    require(cache_count_hits(cache, 0, KEYS, 1) == KEYS);
    get_through_queues(cache);
    require(cache_stat(cache, "device.0.errors") == 0);
    require(weir_close(cache) == 0);
    require(logger == 1);
}

static void check(struct folder *folder, struct restriction restriction)
{
    int status = 0;

    if (io_probe_uring() < 0)
        skip();
    assert_int_equal(chmod(folder_path(folder, "."), 0777), 0);

    pid_t child = fork();
    if (child == 0) {
        require(chdir(folder_path(folder, ".")) == 0);
        use_cache("cache", restriction);
        _exit(unlink("cache") < 0);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static void a_filter_on_any_one_call_leads_to_the_fallback(void **state)
{
    static const unsigned calls[] = {SYS_io_uring_setup, SYS_io_uring_enter, SYS_io_uring_register};

    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        check(*state, (struct restriction){.call = calls[i], .error = EPERM});
        check(*state, (struct restriction){calls[i], ENOSYS, .after_open = true});
    }
}

static void requests_that_the_ring_has_no_memory_for_are_done_without_it(void **state)
{
    check(*state, (struct restriction){SYS_io_uring_enter, EAGAIN, .after_open = true});
}

/* Recent kernels charge rings to the limit, so that each of these fails at another ring. */
static void any_limit_on_locked_memory_will_do(void **state)
{
    for (rlim_t bytes = 4 * KIB; bytes <= 64 * KIB; bytes += 12 * KIB)
        check(*state, (struct restriction){.locked_bytes = bytes});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_filter_on_any_one_call_leads_to_the_fallback),
        folder_test(requests_that_the_ring_has_no_memory_for_are_done_without_it),
        folder_test(any_limit_on_locked_memory_will_do),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
