/* One cache at a time has a device, and nothing else keeps it locked. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

enum { KEYS = 100 };

static bool refuses_mappings;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __wrap_flock(int fd, int operation);
void *__real_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset);
void *__wrap_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset);

/* As on NFS, where it is a lock on every byte. */
int __wrap_flock(int fd, int operation)
{
    struct flock lock = {.l_type = F_RDLCK};

    if (operation & LOCK_UN)
        lock.l_type = F_UNLCK;
    else if (operation & LOCK_EX)
        lock.l_type = F_WRLCK;
    return fcntl(fd, F_OFD_SETLK, &lock);
}

void *__wrap_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    if (!refuses_mappings || fd < 0)
        return __real_mmap(address, size, protection, flags, fd, offset);
    errno = ENODEV;
    return MAP_FAILED;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static weir_options *options_in(struct folder *folder, const char *io)
{
    return cache_options("devices=%s device_size=4M memory=4M io=%s", folder_devices(folder, 3),
                         io);
}

/* The child lives until the pipe's writing end is closed everywhere. */
static void fork_idle_child(const int ends[2])
{
    char byte = 0;

    if (fork() == 0) {
        close(ends[1]);
        _exit((int)read(ends[0], &byte, 1));
    }
}

static void a_child_of_a_killed_owner_does_not_keep_the_devices(void **state)
{
    static const char *const methods[] = {"auto", "sync"};

    for (uint32_t i = 0; i < 2; i++) {
        int ends[2];
        int status = 0;

        assert_int_equal(pipe(ends), 0);
        pid_t owner = fork();
        if (owner == 0) {
            weir *cache = cache_open(options_in(*state, methods[i]));
            weir_queue *queue = NULL;

            cache_put_range(cache, 0, KEYS, i + 1, 1000, 0);
            if (weir_flush(cache) < 0 || weir_queue_new(cache, 4, &queue) < 0)
                _exit(1);
            fork_idle_child(ends);
            (void)raise(SIGKILL);
        }
        assert_int_equal(waitpid(owner, &status, 0), owner);
        assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);

        weir *cache = cache_open(options_in(*state, methods[i]));
        assert_int_equal(cache_count_hits(cache, 0, KEYS, i + 1), KEYS);
        assert_int_equal(weir_close(cache), 0);
        close(ends[0]);
        close(ends[1]);
    }
}

static void the_lock_lasts_until_the_close_whatever_children_do(void **state)
{
    for (int i = 0; i < 2; i++) {
        weir *second = NULL;
        int ends[2];

        refuses_mappings = i == 1;
        weir *cache = cache_open(options_in(*state, "auto"));
        assert_int_equal(pipe(ends), 0);
        fork_idle_child(ends);
        close(ends[0]);
        close(ends[1]);
        assert_true(wait(NULL) > 0);

        /* A refused open closes its descriptors, which must not release the owner's lock. */
        for (int attempt = 0; attempt < 2; attempt++) {
            assert_int_equal(cache_try_open(options_in(*state, "auto"), &second), -EBUSY);
            assert_contains(weir_error(), "is open in another cache");
        }
        assert_int_equal(weir_close(cache), 0);
        assert_int_equal(weir_close(cache_open(options_in(*state, "auto"))), 0);
    }
    refuses_mappings = false;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_child_of_a_killed_owner_does_not_keep_the_devices),
        folder_test(the_lock_lasts_until_the_close_whatever_children_do),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
