/* The io_uring backend: one ring a queue, with the devices as registered files. */
#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/ring.h"
#include "base/thread.h"
#include "flash/io_backend.h"

enum { MAX_RING_ENTRIES = 256 };

/* Large reads are issued and collected about this much at a time, so that the device works on some
 * while the processor checks others. In one batch, each would wait for the other. */
enum { READ_BATCH_BYTES = 128 << 10 };

struct uring_backend {
    struct io_backend backend;
    struct io_uring ring;
    bool files_registered;
    uint8_t *memory; /* registered */
    size_t memory_size;
    size_t unissued_read_bytes;
    struct flight *refused; /* found the ring full */
};

static struct uring_backend *uring_of(struct io_backend *backend)
{
    return CONTAINER_OF(backend, struct uring_backend, backend);
}

int io_probe_uring(void)
{
    struct io_uring_params params = {0};
    struct io_uring ring;

    int rc = ring_open(&ring, 1, &params);
    if (rc < 0)
        return rc;

    /* A filter may allow the setup and still forbid the use. */
    io_uring_prep_nop(io_uring_get_sqe(&ring));
    rc = io_uring_submit(&ring);
    ring_close(&ring);
    if (rc < 0)
        return rc;

    /* Timed waits came with Linux 5.11, after everything else that is used here. */
    return params.features & IORING_FEAT_EXT_ARG ? 0 : -ENOSYS;
}

static void prepare(const struct uring_backend *uring, struct io_uring_sqe *sqe,
                    struct flight *flight)
{
    int fd = uring->files_registered ? (int)flight->device->position : flight->device->ring_fd;
    bool registered = (uintptr_t)flight->buffer - (uintptr_t)uring->memory < uring->memory_size;

    if (flight->kind == IO_SYNC)
        io_uring_prep_fsync(sqe, fd, IORING_FSYNC_DATASYNC);
    else if (flight->kind == IO_READ)
        io_uring_prep_read(sqe, fd, flight->buffer, flight->size, flight->offset);
    else if (registered)
        io_uring_prep_write_fixed(sqe, fd, flight->buffer, flight->size, flight->offset, 0);
    else
        io_uring_prep_write(sqe, fd, flight->buffer, flight->size, flight->offset);

    io_uring_sqe_set_flags(sqe, uring->files_registered ? IOSQE_FIXED_FILE : 0);
    io_uring_sqe_set_data(sqe, flight);
}

static void uring_start(struct io_backend *backend, struct flight *flight)
{
    struct uring_backend *uring = uring_of(backend);
    struct io_uring_sqe *sqe = io_uring_get_sqe(&uring->ring);

    if (!sqe && io_uring_submit(&uring->ring) > 0)
        sqe = io_uring_get_sqe(&uring->ring);
    if (sqe) {
        prepare(uring, sqe, flight);
    } else {
        flight->moved = -EAGAIN;
        STAILQ_NEXT(flight, in_backend) = uring->refused;
        uring->refused = flight;
    }

    uring->unissued_read_bytes += flight->kind == IO_READ ? flight->size : 0;
    if (uring->unissued_read_bytes >= READ_BATCH_BYTES && io_uring_submit(&uring->ring) > 0)
        uring->unissued_read_bytes = 0;
}

/* What the kernel does not take now stays in the ring for the next call, and a request that never
 * gets through ends by its deadline. So an error here only needs to not spin. */
static void enter(struct uring_backend *uring, uint64_t timeout_ns)
{
    struct io_uring_cqe *cqe = NULL;
    struct __kernel_timespec timeout = {.tv_sec = (int64_t)(timeout_ns / NS_PER_SECOND),
                                        .tv_nsec = (long long)(timeout_ns % NS_PER_SECOND)};

    int rc = timeout_ns ? io_uring_submit_and_wait_timeout(&uring->ring, &cqe, 1, &timeout, NULL)
                        : io_uring_submit(&uring->ring);
    if (rc < 0 && rc != -ETIME && rc != -EINTR)
        wait_readable(uring->backend.fd, NS_PER_MS);
}

static struct flight *uring_collect(struct io_backend *backend, uint64_t timeout_ns)
{
    struct uring_backend *uring = uring_of(backend);
    struct flight *finished = uring->refused;
    struct flight **end = &finished;
    struct io_uring_cqe *cqe = NULL;

    enter(uring, finished ? 0 : timeout_ns);
    uring->unissued_read_bytes = 0;
    uring->refused = NULL;
    while (*end)
        end = &STAILQ_NEXT(*end, in_backend);

    for (size_t bytes = 0;
         bytes < READ_BATCH_BYTES && io_uring_peek_cqe(&uring->ring, &cqe) == 0;) {
        struct flight *flight = io_uring_cqe_get_data(cqe);

        bytes += flight->kind == IO_READ ? flight->size : 0;
        flight->moved = cqe->res;
        STAILQ_NEXT(flight, in_backend) = NULL;
        *end = flight;
        end = &STAILQ_NEXT(flight, in_backend);
        io_uring_cqe_seen(&uring->ring, cqe);
    }
    return finished;
}

static bool uring_register_memory(struct io_backend *backend, uint8_t *memory, size_t size)
{
    struct uring_backend *uring = uring_of(backend);

    if (io_uring_register_buffers(&uring->ring, &(struct iovec){memory, size}, 1) < 0)
        return false;

    uring->memory = memory;
    uring->memory_size = size;
    return true;
}

static void uring_free(struct io_backend *backend)
{
    struct uring_backend *uring = uring_of(backend);

    /* The ring is torn down later, by the kernel; the locked-memory quota is wanted back now. */
    if (uring->memory)
        (void)io_uring_unregister_buffers(&uring->ring);
    ring_close(&uring->ring);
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
    struct io_uring_params quiet = {.flags = IORING_SETUP_COOP_TASKRUN | IORING_SETUP_TASKRUN_FLAG};
    int rc = ring_open(&uring->ring, entries, &quiet);
    if (rc == -EINVAL)
        rc = ring_open(&uring->ring, entries, &(struct io_uring_params){0});
    if (rc < 0) {
        free(uring);
        return fail_system(rc, "cannot set up io_uring");
    }

    uring->backend = (struct io_backend){.calls = &uring_calls, .fd = uring->ring.ring_fd};
    uring->files_registered = register_files(&uring->ring, setup);
    *backend = &uring->backend;
    return 0;
}
