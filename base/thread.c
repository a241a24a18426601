#include "base/thread.h"

#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/eventfd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/private_fd.h"

_Thread_local unsigned thread_shard_plus_one;
unsigned fork_depth;

unsigned thread_assign_shard(void)
{
    static atomic_uint next_shard; /* relaxed */
    unsigned shard =
        atomic_fetch_add_explicit(&next_shard, 1, memory_order_relaxed) % THREAD_SHARDS;

    thread_shard_plus_one = shard + 1;
    return shard;
}

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int rc = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (rc)
        return fail_system(-rc, "cannot start thread %s", name);

    (void)pthread_setname_np(*thread, name);
    return 0;
}

void thread_back_off(unsigned *rounds)
{
    enum { SPINS = 2000, YIELDS = 20 };
    unsigned round = (*rounds)++;

    if (round >= SPINS + YIELDS)
        nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
    else if (round >= SPINS)
        sched_yield();
}

void mutex_init_spinning(pthread_mutex_t *mutex)
{
    pthread_mutexattr_t attributes;

    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
    pthread_mutex_init(mutex, &attributes);
    pthread_mutexattr_destroy(&attributes);
}

static void note_fork(void)
{
    fork_depth++;
    private_fds_close_in_child();
}

int fork_watch(void)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards `watching` */
    static atomic_bool watching;
    int rc = 0;

    if (watching)
        return 0;

    pthread_mutex_lock(&lock);
    if (!watching)
        rc = pthread_atfork(private_fds_lock, private_fds_unlock, note_fork);
    watching = rc == 0;
    pthread_mutex_unlock(&lock);
    return rc ? fail_no_memory() : 0;
}

int notifier_new(void)
{
    int notifier = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return notifier < 0 ? fail_system(-errno, "cannot make an eventfd") : notifier;
}

/* Either call fails only when the flag already is as wanted. */
void notifier_signal(int notifier)
{
    (void)eventfd_write(notifier, 1);
}

void notifier_clear(int notifier)
{
    eventfd_t rings;
    (void)eventfd_read(notifier, &rings);
}

void wait_readable(int fd, uint64_t timeout_ns)
{
    struct pollfd wanted = {.fd = fd, .events = POLLIN};
    struct timespec timeout = timespec_from_ns(timeout_ns);

    /* Callers check for themselves what is ready, so an early return is harmless. */
    (void)ppoll(&wanted, 1, timeout_ns == UINT64_MAX ? NULL : &timeout, NULL);
}
