#include "tests/support/fault_ring.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/uring.h"
#include "tests/support/fault_device.h"
#include "tests/support/require.h"
#include "tests/support/test.h"

/* ThreadSanitizer cannot see that a completion orders a transfer before its caller's next step. So
 * transfers are hidden from it, as the kernel's are. */
#ifdef __SANITIZE_THREAD__
void AnnotateIgnoreWritesBegin(const char *file, int line);
void AnnotateIgnoreWritesEnd(const char *file, int line);
#define HIDE_ACCESSES() AnnotateIgnoreWritesBegin(__FILE__, __LINE__)
#define SHOW_ACCESSES() AnnotateIgnoreWritesEnd(__FILE__, __LINE__)
#else
#define HIDE_ACCESSES() ((void)0)
#define SHOW_ACCESSES() ((void)0)
#endif

enum { MAX_FDS = 1024 };

static atomic_bool uses_ring;
static _Atomic(struct device *) device_of_fd[MAX_FDS];
static atomic_int registered_fds[MAX_FDS][MAX_DEVICES]; /* by the ring's descriptor */

/* The ring from which results are posted to the others. */
static struct io_uring sender;
static pthread_mutex_t sender_lock = PTHREAD_MUTEX_INITIALIZER;

struct ring_request {
    struct device *device;
    int ring_fd;
    struct io_uring_sqe sqe;
};

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_io_uring_submit(struct io_uring *ring);
int __real_io_uring_submit_and_wait_timeout(struct io_uring *ring, struct io_uring_cqe **cqe,
                                            unsigned count, struct __kernel_timespec *timeout,
                                            sigset_t *signals);
int __real_io_uring_register_files(struct io_uring *ring, const int *fds, unsigned count);
/* NOLINTEND(bugprone-reserved-identifier) */

static void post(const struct ring_request *request, ssize_t result)
{
    struct io_uring_cqe *cqe = NULL;

    pthread_mutex_lock(&sender_lock);
    io_uring_prep_msg_ring(io_uring_get_sqe(&sender), request->ring_fd, (unsigned)result,
                           request->sqe.user_data, 0);
    require(__real_io_uring_submit(&sender) == 1);
    require(io_uring_wait_cqe(&sender, &cqe) == 0 && cqe->res >= 0);
    io_uring_cqe_seen(&sender, cqe);
    pthread_mutex_unlock(&sender_lock);
}

static ssize_t call_driver(const struct ring_request *request)
{
    const struct io_uring_sqe *sqe = &request->sqe;
    struct device *device = request->device;
    void *buffer = (void *)(uintptr_t)sqe->addr; /* NOLINT(performance-no-int-to-ptr) */

    if (sqe->opcode == IORING_OP_READ)
        return device->driver->read(device, buffer, sqe->len, sqe->off);
    if (sqe->opcode == IORING_OP_FSYNC)
        return device->driver->sync(device);

    require(sqe->opcode == IORING_OP_WRITE || sqe->opcode == IORING_OP_WRITE_FIXED);
    return device->driver->write(device, buffer, sqe->len, sqe->off);
}

static void *serve_in_background(void *request)
{
    HIDE_ACCESSES();
    post(request, call_driver(request));
    SHOW_ACCESSES();
    free(request);
    return NULL;
}

/* A submission must not block, so a device that may stall or delay a request gets a thread. */
static void serve(struct ring_request request)
{
    struct handle *handle = CONTAINER_OF(request.device, struct handle, device);
    pthread_t thread;

    lock(handle->machine);
    bool may_wait = handle->disk->faults.stalling || handle->disk->faults.read_latency_us;
    if (!may_wait)
        post(&request, call_driver(&request));
    unlock(handle->machine);
    if (!may_wait)
        return;

    struct ring_request *copy = malloc(sizeof *copy);
    require(copy);
    *copy = request;
    require(pthread_create(&thread, NULL, serve_in_background, copy) == 0);
    pthread_detach(thread);
}

static struct device *device_of(const struct io_uring *ring, const struct io_uring_sqe *sqe)
{
    int fd = sqe->flags & IOSQE_FIXED_FILE ? registered_fds[ring->ring_fd][sqe->fd] : sqe->fd;

    return fd >= 0 && fd < MAX_FDS ? device_of_fd[fd] : NULL;
}

static void divert_entries(struct io_uring *ring)
{
    for (unsigned i = ring->sq.sqe_head; uses_ring && i != ring->sq.sqe_tail; i++) {
        struct io_uring_sqe *sqe = &ring->sq.sqes[i & *ring->sq.kring_mask];
        struct device *device = device_of(ring, sqe);
        if (!device)
            continue;

        serve((struct ring_request){device, ring->ring_fd, *sqe});
        io_uring_prep_nop(sqe);
        io_uring_sqe_set_flags(sqe, IOSQE_CQE_SKIP_SUCCESS);
    }
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __wrap_io_uring_submit(struct io_uring *ring)
{
    divert_entries(ring);
    return __real_io_uring_submit(ring);
}

int __wrap_io_uring_submit_and_wait_timeout(struct io_uring *ring, struct io_uring_cqe **cqe,
                                            unsigned count, struct __kernel_timespec *timeout,
                                            sigset_t *signals)
{
    divert_entries(ring);
    return __real_io_uring_submit_and_wait_timeout(ring, cqe, count, timeout, signals);
}

int __wrap_io_uring_register_files(struct io_uring *ring, const int *fds, unsigned count)
{
    for (unsigned i = 0; uses_ring && i < count; i++) {
        require(ring->ring_fd < MAX_FDS && i < MAX_DEVICES);
        registered_fds[ring->ring_fd][i] = fds[i];
    }
    return __real_io_uring_register_files(ring, fds, count);
}
/* NOLINTEND(bugprone-reserved-identifier) */

bool simulated_uses_ring(void)
{
    return uses_ring;
}

void simulated_ring_attach(struct device *device)
{
    if (!uses_ring)
        return;

    device->ring_fd = eventfd(0, EFD_CLOEXEC);
    require(device->ring_fd >= 0 && device->ring_fd < MAX_FDS);
    device_of_fd[device->ring_fd] = device;
}

void simulated_ring_detach(struct device *device)
{
    if (device->ring_fd < 0)
        return;

    device_of_fd[device->ring_fd] = NULL;
    close(device->ring_fd);
    device->ring_fd = -1;
}

/* A child must not submit to its parent's ring. */
static void replace_sender(void)
{
    uring_close(&sender);
    require(uring_open(&sender, 1, &(struct io_uring_params){0}) == 0);
}

static bool open_sender(void)
{
    if (uring_open(&sender, 1, &(struct io_uring_params){0}) < 0)
        return false;

    require(pthread_atfork(NULL, NULL, replace_sender) == 0);
    struct io_uring_probe *probe = io_uring_get_probe_ring(&sender);
    bool can_post = probe && io_uring_opcode_supported(probe, IORING_OP_MSG_RING);
    io_uring_free_probe(probe);
    return can_post;
}

static void simulated_devices_need_io_uring_of_linux_5_18(void **state)
{
    (void)state;
    skip();
}

int simulated_run_twice(const struct CMUnitTest *tests, size_t count)
{
    const struct CMUnitTest skipped[] = {
        cmocka_unit_test(simulated_devices_need_io_uring_of_linux_5_18)};

    print_message("With io=sync:\n");
    int failed = _cmocka_run_group_tests("io=sync", tests, count, NULL, NULL);

    print_message("With io=uring:\n");
    uses_ring = open_sender();
    return failed + (uses_ring ? _cmocka_run_group_tests("io=uring", tests, count, NULL, NULL)
                               : cmocka_run_group_tests(skipped, NULL, NULL));
}
