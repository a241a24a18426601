/* The event loop's io_uring backend. One system call submits all sends and receives of an
 * iteration, and waits for the next events. Receives share a pool of buffers, so an idle connection
 * holds none. */
#include <poll.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/mmap_alloc.h"
#include "base/uring.h"
#include "edge/net/backend.h"

/* Linux has had these since 6.15. */
#ifndef IORING_FEAT_NO_IOWAIT
#define IORING_FEAT_NO_IOWAIT (1U << 17)
#define IORING_ENTER_NO_IOWAIT (1U << 7)
#endif

enum { RING_ENTRIES = 1024, BUFFER_COUNT = 256, BUFFER_GROUP = 0, PAGE_BYTES = 4096 };

/* A request's user data is a pointer with one of these in its low bits. */
enum purpose { FOR_NOTHING, FOR_POLL, FOR_RECEIVE, FOR_SEND, PURPOSE_MASK = 3 };

/* A poll that is in the kernel. It may outlive its watch, until its completion arrives. */
struct poll_request {
    struct watch *watch; /* NULL once the watch has ended */
    LIST_ENTRY(poll_request) entry;
};

struct uring_backend {
    struct backend backend;
    struct io_uring ring;
    struct io_uring_buf_ring *buffer_ring;
    uint8_t *buffers;
    LIST_HEAD(, poll_request) polls;
};

static struct uring_backend *uring_of(struct backend *backend)
{
    return CONTAINER_OF(backend, struct uring_backend, backend);
}

static struct io_uring_sqe *next_entry(struct uring_backend *uring)
{
    struct io_uring_sqe *entry = NULL;

    /* A submission fails only while the kernel is short of memory. */
    while (!(entry = io_uring_get_sqe(&uring->ring)))
        (void)io_uring_submit(&uring->ring);
    return entry;
}

static uint64_t tag(void *pointer, enum purpose purpose)
{
    return (uintptr_t)pointer | purpose;
}

static void cancel_request(struct uring_backend *uring, uint64_t user_data)
{
    struct io_uring_sqe *entry = next_entry(uring);

    io_uring_prep_cancel64(entry, user_data, 0);
    entry->user_data = FOR_NOTHING;
}

/* ---- Watches ---- */

static void arm_poll(struct uring_backend *uring, struct poll_request *request, unsigned events)
{
    struct io_uring_sqe *entry = next_entry(uring);

    io_uring_prep_poll_add(entry, request->watch->fd, events);
    entry->user_data = tag(request, FOR_POLL);
}

static int change_watch(struct backend *backend, struct watch *watch, unsigned events)
{
    struct uring_backend *uring = uring_of(backend);
    struct poll_request *old = watch->registration;
    struct poll_request *request = events ? malloc(sizeof *request) : NULL;

    if (events && !request)
        return fail_no_memory();

    if (old) {
        old->watch = NULL;
        cancel_request(uring, tag(old, FOR_POLL));
    }
    watch->registration = request;
    if (request) {
        request->watch = watch;
        LIST_INSERT_HEAD(&uring->polls, request, entry);
        arm_poll(uring, request, events);
    }
    return 0;
}

static void on_polled(struct uring_backend *uring, struct poll_request *request, int result)
{
    /* A cancellation may hit a later request that has the address of the one it was meant for. */
    if (request->watch && result != -ECANCELED)
        request->watch->ready(request->watch, result < 0 ? POLLERR : (unsigned)result);

    if (request->watch) {
        arm_poll(uring, request, request->watch->events);
    } else {
        LIST_REMOVE(request, entry);
        free(request);
    }
}

/* ---- Transfers ---- */

static void offer_buffer(struct uring_backend *uring, unsigned number)
{
    io_uring_buf_ring_add(uring->buffer_ring, uring->buffers + (size_t)number * RECEIVE_BYTES,
                          RECEIVE_BYTES, (unsigned short)number, BUFFER_COUNT - 1, 0);
    io_uring_buf_ring_advance(uring->buffer_ring, 1);
}

static void start_receive(struct backend *backend, struct transfers *transfers)
{
    struct io_uring_sqe *entry = next_entry(uring_of(backend));

    io_uring_prep_recv(entry, transfers->fd, NULL, RECEIVE_BYTES, 0);
    entry->flags = IOSQE_BUFFER_SELECT;
    entry->buf_group = BUFFER_GROUP;
    if (!transfers->expects_more)
        entry->ioprio = IORING_RECVSEND_POLL_FIRST;
    entry->user_data = tag(transfers, FOR_RECEIVE);
}

static void on_received(struct uring_backend *uring, struct transfers *transfers, int result,
                        unsigned flags)
{
    unsigned number = flags >> IORING_CQE_BUFFER_SHIFT;

    /* With the pool empty, the owner is told to ask again. */
    transfers->is_receiving = false;
    transfers->expects_more = result == RECEIVE_BYTES || result == -ENOBUFS;
    transfers->received(transfers, uring->buffers + (size_t)number * RECEIVE_BYTES,
                        result == -ENOBUFS ? -EAGAIN : result);
    if (flags & IORING_CQE_F_BUFFER)
        offer_buffer(uring, number);
}

static void start_send(struct backend *backend, struct transfers *transfers)
{
    struct io_uring_sqe *entry = next_entry(uring_of(backend));
    const struct iovec *first = transfers->message.msg_iov;

    if (transfers->message.msg_iovlen == 1)
        io_uring_prep_send(entry, transfers->fd, first->iov_base, first->iov_len, MSG_NOSIGNAL);
    else
        io_uring_prep_sendmsg(entry, transfers->fd, &transfers->message, MSG_NOSIGNAL);
    entry->user_data = tag(transfers, FOR_SEND);
}

static void on_sent(struct transfers *transfers, int result)
{
    transfers->is_sending = false;
    transfers->sent(transfers, result);
}

static void cancel_transfers(struct backend *backend, struct transfers *transfers)
{
    if (transfers->is_receiving)
        cancel_request(uring_of(backend), tag(transfers, FOR_RECEIVE));
    if (transfers->is_sending)
        cancel_request(uring_of(backend), tag(transfers, FOR_SEND));
}

/* ---- The ring ---- */

/* liburing cannot pass the flag before version 2.10, so this makes the system call itself. */
static void wait_in_ring(struct io_uring *ring, int timeout_ms)
{
    struct __kernel_timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000L};
    struct io_uring_getevents_arg argument = {.ts = timeout_ms < 0 ? 0 : (uintptr_t)&timeout};

    ring->sq.sqe_head = ring->sq.sqe_tail;
    io_uring_smp_store_release(ring->sq.ktail, ring->sq.sqe_tail);
    (void)syscall(SYS_io_uring_enter, ring->ring_fd, io_uring_sq_ready(ring), timeout_ms ? 1 : 0,
                  IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG | IORING_ENTER_NO_IOWAIT, &argument,
                  sizeof argument);
}

static void wait_in_poll(struct io_uring *ring, int timeout_ms)
{
    (void)io_uring_submit_and_get_events(ring);
    if (timeout_ms && !io_uring_cq_ready(ring) &&
        poll(&(struct pollfd){.fd = ring->ring_fd, .events = POLLIN}, 1, timeout_ms) > 0)
        (void)io_uring_get_events(ring);
}

/* The kernel counts a thread that sleeps in a ring as waiting for I/O, which makes an idle server
 * look as if its disks were overloaded. Where it cannot be told not to, the loop sleeps in poll.
 * Whatever ends the wait early, the next turn submits what is left. */
static void wait_for_events(struct backend *backend, int timeout_ms)
{
    struct io_uring *ring = &uring_of(backend)->ring;

    if (ring->features & IORING_FEAT_NO_IOWAIT)
        wait_in_ring(ring, timeout_ms);
    else
        wait_in_poll(ring, timeout_ms);
}

static void dispatch_events(struct backend *backend)
{
    struct uring_backend *uring = uring_of(backend);
    struct io_uring_cqe *slot = NULL;

    for (unsigned left = io_uring_cq_ready(&uring->ring);
         left && io_uring_peek_cqe(&uring->ring, &slot) == 0; left--) {
        void *target = (void *)(uintptr_t)(slot->user_data & ~(uint64_t)PURPOSE_MASK);
        uint64_t purpose = slot->user_data & PURPOSE_MASK;
        unsigned flags = slot->flags;
        int result = slot->res;

        io_uring_cqe_seen(&uring->ring, slot);
        if (purpose == FOR_POLL)
            on_polled(uring, target, result);
        else if (purpose == FOR_RECEIVE)
            on_received(uring, target, result, flags);
        else if (purpose == FOR_SEND)
            on_sent(target, result);
    }
}

static void free_backend(struct backend *backend)
{
    struct uring_backend *uring = uring_of(backend);

    uring_close(&uring->ring);
    for (struct poll_request *request = LIST_FIRST(&uring->polls), *next; request; request = next) {
        next = LIST_NEXT(request, entry);
        free(request);
    }
    mmap_free(uring->buffers, (size_t)BUFFER_COUNT * RECEIVE_BYTES);
    mmap_free(uring->buffer_ring, PAGE_BYTES);
    free(uring);
}

static int make_ring(struct io_uring *ring)
{
    /* From Linux 6.1, the kernel does this ring's work only when the loop waits. */
    static const unsigned choices[] = {IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN, 0};
    int rc = -EINVAL;

    for (size_t i = 0; i < COUNT_OF(choices) && rc == -EINVAL; i++) {
        struct io_uring_params parameters = {
            .flags = choices[i] | IORING_SETUP_CQSIZE | IORING_SETUP_SUBMIT_ALL,
            .cq_entries = 8 * RING_ENTRIES,
        };
        rc = uring_open(ring, RING_ENTRIES, &parameters);
    }
    return rc < 0 ? fail_system(rc, "cannot use io_uring") : 0;
}

static int provide_buffers(struct uring_backend *uring)
{
    _Static_assert(BUFFER_COUNT * sizeof(struct io_uring_buf) <= PAGE_BYTES, "the ring fits");

    uring->buffer_ring = mmap_alloc(PAGE_BYTES);
    uring->buffers = mmap_alloc((size_t)BUFFER_COUNT * RECEIVE_BYTES);
    if (!uring->buffer_ring || !uring->buffers)
        return fail_no_memory();

    struct io_uring_buf_reg registration = {.ring_addr = (uintptr_t)uring->buffer_ring,
                                            .ring_entries = BUFFER_COUNT,
                                            .bgid = BUFFER_GROUP};
    int rc = io_uring_register_buf_ring(&uring->ring, &registration, 0);
    if (rc < 0)
        return fail_system(rc, "cannot use io_uring for sockets, which needs Linux 5.19");

    for (unsigned number = 0; number < BUFFER_COUNT; number++)
        offer_buffer(uring, number);
    return 0;
}

int backend_new_uring(struct backend **backend)
{
    struct uring_backend *uring = calloc(1, sizeof *uring);
    if (!uring)
        return fail_no_memory();

    int rc = make_ring(&uring->ring);
    if (rc < 0) {
        free(uring);
        return rc;
    }

    uring->backend =
        (struct backend){wait_for_events, dispatch_events,  change_watch, start_receive,
                         start_send,      cancel_transfers, free_backend};
    rc = provide_buffers(uring);
    if (rc < 0)
        free_backend(&uring->backend);
    else
        *backend = &uring->backend;
    return rc;
}
