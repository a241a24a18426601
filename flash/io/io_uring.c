/* The io_uring backend. Each queue has its own ring, with the devices as registered files. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/private_fd.h"
#include "base/thread.h"
#include "base/uring.h"
#include "flash/io/io_backend.h"

enum { MAX_RING_ENTRIES = 256 };

/* Large reads are submitted and collected about this many bytes at a time, so that the device works
 * on some while the CPU verifies others. In one large batch, each would wait for the other. */
enum { READ_BATCH_BYTES = 128 << 10 };

/* A caller that waits for reads usually starts a new one for each that it gets. If it were handed
 * all completions at once, the device would idle until it had handled the last. So it gets this few
 * at a time, and its new reads are submitted in between. While the device has plenty to do, it gets
 * more: one for each so many requests that are still at the device. */
enum { LEAST_READ_BATCH = 2, REQUESTS_PER_BATCHED_READ = 8 };

/* Registered buffers must leave this much of the locked-memory limit for rings, which matter
 * more. */
enum { RING_RESERVE_BYTES = 1 << 20 };

struct uring_backend {
    struct io_backend backend;
    struct io_uring ring;
    struct io_fallback *fallback;
    struct private_fd private_fd;
    bool files_registered;
    uint8_t *memory; /* registered */
    size_t memory_size;
    size_t unissued_read_bytes;
    unsigned uncollected; /* requests that have an entry in the ring */
    uint64_t empty_ns;    /* every uncollected request finished after this time */
    struct io_request_list finished;
};

static struct uring_backend *uring_of(struct io_backend *backend)
{
    return CONTAINER_OF(backend, struct uring_backend, backend);
}

int io_probe_uring(void)
{
    struct io_uring_params params = {0};
    struct io_uring ring;

    int rc = uring_open(&ring, 1, &params);
    if (rc < 0)
        return rc;
    uring_close(&ring);

    /* Timed waits came with Linux 5.11, after everything else that is used here. */
    return params.features & IORING_FEAT_EXT_ARG ? 0 : -ENOSYS;
}

static void report_fallback(struct io_fallback *fallback, int error)
{
    char cause[128];

    if (atomic_exchange(&fallback->reported, true))
        return;

    if (error == -ENOMEM)
        logger_write(
            fallback->logger, LOGGER_WARNING,
            "the locked-memory limit is too low for full use of io_uring (see ulimit -l); using "
            "unregistered buffers, or pread and pwrite, where needed, which takes more "
            "processor time");
    else
        logger_write(fallback->logger, LOGGER_WARNING,
                     "io_uring cannot be used for all I/O: %s; using pread and pwrite where needed",
                     strerror_r(-error, cause, sizeof cause));
}

static void prepare(const struct uring_backend *uring, struct io_uring_sqe *sqe,
                    struct io_request *request)
{
    int fd = uring->files_registered ? (int)request->device->position : request->device->ring_fd;
    bool registered = (uintptr_t)request->buffer - (uintptr_t)uring->memory < uring->memory_size;

    if (request->kind == IO_SYNC)
        io_uring_prep_fsync(sqe, fd, IORING_FSYNC_DATASYNC);
    else if (request->kind == IO_READ)
        io_uring_prep_read(sqe, fd, request->buffer, request->size, request->offset);
    else if (registered)
        io_uring_prep_write_fixed(sqe, fd, request->buffer, request->size, request->offset, 0);
    else
        io_uring_prep_write(sqe, fd, request->buffer, request->size, request->offset);

    /* Since Linux 6.16 the first byte of this field is `write_stream`, which older headers lack. */
    if (request->kind == IO_WRITE)
        sqe->file_index = device_write_stream(request->device, request->stream);

    io_uring_sqe_set_flags(sqe, uring->files_registered ? IOSQE_FIXED_FILE : 0);
    io_uring_sqe_set_data(sqe, request);
}

/* The request of a submission entry that the kernel has not consumed, counted from the oldest. */
static struct io_request *unissued_request(const struct io_uring *ring, unsigned number)
{
    unsigned first = ring->sq.sqe_tail - io_uring_sq_ready(ring);
    const struct io_uring_sqe *sqe = &ring->sq.sqes[(first + number) & *ring->sq.kring_mask];

    return (struct io_request *)(uintptr_t)sqe->user_data; /* NOLINT(performance-no-int-to-ptr) */
}

static void stamp_unissued(struct uring_backend *uring)
{
    unsigned count = io_uring_sq_ready(&uring->ring);
    uint64_t now = count ? monotonic_ns() : 0;

    for (unsigned i = 0; i < count; i++)
        io_request_set_issued_ns(unissued_request(&uring->ring, i), now);
    uring->unissued_read_bytes = 0;
}

/* Empties the submission queue. The kernel may refuse entries for lack of memory, or because a
 * seccomp filter was installed after the ring was made. Left in the ring, they would time out and
 * retire a healthy device, so they are taken back and done with blocking calls. */
static void submit(struct uring_backend *uring)
{
    struct io_uring *ring = &uring->ring;
    int rc = 1;

    stamp_unissued(uring);
    while (rc > 0 && io_uring_sq_ready(ring))
        rc = io_uring_submit(ring);

    unsigned refused = io_uring_sq_ready(ring);
    if (!refused)
        return;

    for (unsigned i = 0; i < refused; i++) {
        struct io_request *request = unissued_request(ring, i);

        io_request_perform(request);
        STAILQ_INSERT_TAIL(&uring->finished, request, in_backend);
    }
    uring->uncollected -= refused;
    ring->sq.sqe_tail -= refused;
    ring->sq.sqe_head = *ring->sq.ktail = ring->sq.sqe_tail;
    if (rc < 0 && rc != -EBUSY && !is_transient_error(rc))
        report_fallback(uring->fallback, rc);
}

static void uring_start(struct io_backend *backend, struct io_request *request)
{
    struct uring_backend *uring = uring_of(backend);

    if (!io_uring_sq_space_left(&uring->ring))
        submit(uring);
    prepare(uring, io_uring_get_sqe(&uring->ring), request);
    uring->uncollected++;

    uring->unissued_read_bytes += request->kind == IO_READ ? request->size : 0;
    if (uring->unissued_read_bytes >= READ_BATCH_BYTES)
        submit(uring);
}

static void submit_and_wait(struct uring_backend *uring, uint64_t timeout_ns)
{
    struct io_uring_cqe *cqe = NULL;
    struct __kernel_timespec timeout = {.tv_sec = (int64_t)(timeout_ns / NS_PER_SECOND),
                                        .tv_nsec = (long long)(timeout_ns % NS_PER_SECOND)};

    stamp_unissued(uring);
    int rc = io_uring_submit_and_wait_timeout(&uring->ring, &cqe, 1, &timeout, NULL);
    if (io_uring_sq_ready(&uring->ring))
        submit(uring);
    else if (rc < 0 && rc != -ETIME && rc != -EINTR)
        wait_readable(uring->backend.fd, timeout_ns);
}

/* Completions have no timestamp. All that is known is that each one finished between the last time
 * that the ring was seen empty and now. */
static void reap(struct uring_backend *uring, bool has_waited, unsigned max_reads)
{
    struct io_uring_cqe *cqe = NULL;
    uint64_t now = monotonic_ns();

    if (has_waited)
        uring->empty_ns = now;

    for (size_t bytes = 0, reads = 0; bytes < READ_BATCH_BYTES && reads < max_reads;) {
        if (io_uring_peek_cqe(&uring->ring, &cqe) != 0) {
            uring->empty_ns = now;
            return;
        }

        struct io_request *request = io_uring_cqe_get_data(cqe);
        bytes += request->kind == IO_READ ? request->size : 0;
        reads += request->kind == IO_READ;
        uring->uncollected--;
        request->moved = cqe->res;
        request->earliest_end_ns = uring->empty_ns;
        request->latest_end_ns = now;
        STAILQ_INSERT_TAIL(&uring->finished, request, in_backend);
        io_uring_cqe_seen(&uring->ring, cqe);
    }
}

static unsigned read_batch(struct uring_backend *uring)
{
    unsigned ready = io_uring_cq_ready(&uring->ring);
    unsigned at_device = uring->uncollected - MIN(uring->uncollected, ready);

    return MAX(at_device / REQUESTS_PER_BATCHED_READ, LEAST_READ_BATCH);
}

static struct io_request *uring_collect(struct io_backend *backend, uint64_t timeout_ns)
{
    struct uring_backend *uring = uring_of(backend);
    struct io_uring_cqe *cqe = NULL;
    bool waits =
        timeout_ns && STAILQ_EMPTY(&uring->finished) && io_uring_peek_cqe(&uring->ring, &cqe) != 0;

    if (waits)
        submit_and_wait(uring, timeout_ns);
    else
        submit(uring);

    /* A caller that does not wait is an event loop, for which each round is expensive. */
    reap(uring, waits, timeout_ns ? read_batch(uring) : UINT_MAX);

    struct io_request *finished = STAILQ_FIRST(&uring->finished);
    STAILQ_INIT(&uring->finished);
    return finished;
}

/* The limit does not bind root. */
static bool leaves_room_for_rings(size_t size)
{
    struct rlimit limit;

    return geteuid() == 0 || getrlimit(RLIMIT_MEMLOCK, &limit) < 0 ||
           size + RING_RESERVE_BYTES <= limit.rlim_cur;
}

static void uring_register_memory(struct io_backend *backend, uint8_t *memory, size_t size)
{
    struct uring_backend *uring = uring_of(backend);

    int rc = leaves_room_for_rings(size)
                 ? io_uring_register_buffers(&uring->ring, &(struct iovec){memory, size}, 1)
                 : -ENOMEM;
    if (rc < 0) {
        report_fallback(uring->fallback, rc);
        return;
    }

    uring->memory = memory;
    uring->memory_size = size;
}

static void uring_free(struct io_backend *backend)
{
    struct uring_backend *uring = uring_of(backend);

    /* The kernel tears the ring down later. Unregistering frees the locked-memory quota now. */
    if (uring->memory)
        (void)io_uring_unregister_buffers(&uring->ring);
    private_fds_lock();
    private_fd_remove(&uring->private_fd);
    uring_close(&uring->ring);
    private_fds_unlock();
    free(uring);
}

static const struct io_backend_calls uring_calls = {
    .start = uring_start,
    .collect = uring_collect,
    .register_memory = uring_register_memory,
    .free = uring_free,
};

static bool register_files(struct io_uring *ring, const struct io_setup *setup)
{
    int fds[MAX_DEVICES];

    for (unsigned i = 0; i < setup->device_count; i++)
        fds[i] = setup->devices[i] ? setup->devices[i]->ring_fd : -1;
    return setup->device_count && io_uring_register_files(ring, fds, setup->device_count) == 0;
}

int io_uring_backend_new(const struct io_setup *setup, unsigned depth, struct io_backend **backend)
{
    struct uring_backend *uring = calloc(1, sizeof *uring);
    if (!uring)
        return fail_no_memory();

    /* The flags spare an interrupt for each completion; kernels before 5.19 refuse them. */
    unsigned entries = (unsigned)clamp(depth, 8, MAX_RING_ENTRIES);
    struct io_uring_params cooperative = {.flags = IORING_SETUP_COOP_TASKRUN |
                                                   IORING_SETUP_TASKRUN_FLAG};
    private_fds_lock();
    int rc = uring_open(&uring->ring, entries, &cooperative);
    if (rc == -EINVAL)
        rc = uring_open(&uring->ring, entries, &(struct io_uring_params){0});

    /* A child's copy of the ring would keep the registered devices open, and so locked. */
    if (rc == 0) {
        (void)io_uring_ring_dontfork(&uring->ring);
        private_fd_add(&uring->private_fd, uring->ring.ring_fd);
    }
    private_fds_unlock();
    if (rc < 0) {
        free(uring);
        report_fallback(setup->fallback, rc);
        return rc;
    }

    uring->backend = (struct io_backend){.calls = &uring_calls, .fd = uring->ring.ring_fd};
    uring->fallback = setup->fallback;
    STAILQ_INIT(&uring->finished);
    uring->files_registered = register_files(&uring->ring, setup);
    *backend = &uring->backend;
    return 0;
}
