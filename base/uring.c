#include "base/uring.h"

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

/* liburing maps a ring with raw system calls, which ThreadSanitizer does not see. When a new ring
 * gets the address of one that another thread closed, it would report a race. These annotations
 * tell it what the kernel ensures: the unmapping happened before the mapping. */
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
static char address_space;
#define BEFORE_UNMAPPING() __tsan_release(&address_space)
#define AFTER_MAPPING() __tsan_acquire(&address_space)
#else
#define BEFORE_UNMAPPING() ((void)0)
#define AFTER_MAPPING() ((void)0)
#endif

/* A seccomp filter may allow the setup of a ring and refuse either call that uses it. */
static int check_system_calls(struct io_uring *ring)
{
    struct io_uring_probe probe = {0};

    if (syscall(SYS_io_uring_enter, ring->ring_fd, 0, 0, 0, NULL, (size_t)0) < 0)
        return -errno;
    return io_uring_register_probe(ring, &probe, 0);
}

int uring_open(struct io_uring *ring, unsigned entries, struct io_uring_params *parameters)
{
    int rc = io_uring_queue_init_params(entries, ring, parameters);

    AFTER_MAPPING();
    if (rc < 0)
        return rc;

    rc = check_system_calls(ring);
    if (rc < 0)
        uring_close(ring);
    return rc;
}

void uring_close(struct io_uring *ring)
{
    BEFORE_UNMAPPING();
    io_uring_queue_exit(ring);
}
