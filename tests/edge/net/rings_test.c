/* How the server's loops use io_uring, and do without it. Two tests take rights from this process
 * for good, so that its servers inherit the loss. Their order matters. */
#include <errno.h>
#include <glob.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "tests/support/http_scenario.h"

enum { ENTER_NO_IOWAIT = 1 << 7 };

static void begin_serving(unsigned threads)
{
    static unsigned count;

    scenario_begin_with("--threads %u --devices %s --device-size 64M", threads,
                        folder_path(scenario_folder(), scenario_text("device%u", count++)));
    origin_says("/a", .fields = FRESH, .size = 300000);
    assert_miss("/a", "");

    /* Open connections go to different workers. */
    struct http_client *clients[32];
    await_idle();
    for (unsigned i = 0; i < threads; i++)
        clients[i] = begin_request("GET /a", "");
    for (unsigned i = 0; i < threads; i++)
        assert_reply(read_reply(clients[i]), 200, "weir; hit");
    for (unsigned i = 0; i < threads; i++)
        client_close(clients[i]);
}

static void assert_one_notice(void)
{
    const char *notice = strstr(server_notes(scenario.server), "io_uring");

    assert_non_null(notice);
    assert_null(strstr(notice + strcspn(notice, "\n"), "io_uring"));
}

static void read_line(const char *folder, const char *name, char *line, int size)
{
    char path[128];

    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "re");
    if (!file || !fgets(line, size, file))
        *line = '\0';
    if (file)
        assert_int_equal(fclose(file), 0);
}

/* The kernel shows only a sum over the machine, so this looks at the calls that threads are in. */
static unsigned count_threads_in_iowait(void)
{
    unsigned count = 0;
    glob_t found;

    assert_int_equal(glob(scenario_text("/proc/%d/task/*", scenario.server->pid), 0, NULL, &found),
                     0);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        char line[256];
        char *at = line;
        uint64_t words[5]; /* the call's number and its first four arguments */

        /* The kernel's own threads show the call that made them. */
        read_line(found.gl_pathv[i], "comm", line, sizeof line);
        if (strncmp(line, "weir", 4) != 0)
            continue;

        read_line(found.gl_pathv[i], "syscall", line, sizeof line);
        for (size_t word = 0; word < COUNT_OF(words); word++)
            words[word] = strtoull(at, &at, 0);
        count += words[0] == SYS_io_uring_enter && !(words[4] & ENTER_NO_IOWAIT);
    }
    globfree(&found);
    return count;
}

static void no_idle_thread_counts_as_waiting_for_io(void **state)
{
    unsigned quiet_looks = 0;

    (void)state;
    begin_serving(4);
    await((quiet_looks = count_threads_in_iowait() ? 0 : quiet_looks + 1) == 20);
}

static void many_workers_start_with_little_locked_memory(void **state)
{
    static const rlim_t limits[] = {0, 300 * KIB, 2 * MIB};
    struct rlimit usual;

    /* Only root has the capability, and only root can give it up. */
    (void)state;
    (void)prctl(PR_CAPBSET_DROP, CAP_IPC_LOCK);
    assert_int_equal(getrlimit(RLIMIT_MEMLOCK, &usual), 0);
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        struct rlimit low = {MIN(limits[i], usual.rlim_max), usual.rlim_max};

        assert_int_equal(setrlimit(RLIMIT_MEMLOCK, &low), 0);
        begin_serving(16);
        if (strstr(server_notes(scenario.server), "io_uring"))
            assert_one_notice();
    }
    assert_int_equal(setrlimit(RLIMIT_MEMLOCK, &usual), 0);
}

static void filter_that_refuses_only_io_uring_enter_leads_to_epoll(void **state)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_enter, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
    };
    struct sock_fprog filter = {COUNT_OF(steps), steps};

    (void)state;
    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
    begin_serving(2);
    assert_one_notice();
    assert_contains(server_notes(scenario.server), "epoll");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(no_idle_thread_counts_as_waiting_for_io),
        scenario_test(many_workers_start_with_little_locked_memory),
        scenario_test(filter_that_refuses_only_io_uring_enter_leads_to_epoll),
    };

    return scenarios_run(tests);
}
