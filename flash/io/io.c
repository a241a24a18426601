#include "flash/io/io.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "flash/io/io_backend.h"

#define NEVER UINT64_MAX

enum { UNRESPONSIVE_AFTER_LATE_REQUESTS = 4 };

/* A timeout is counted in checks, so that a pause of the caller or the process is not blamed on the
 * device. Each check comes after all completions have been collected, and at least this fraction of
 * the timeout after the last one. A pause of any length therefore counts as one check. */
enum { CHECKS_PER_TIMEOUT = 16 };

/* After a transient error a request is first retried at once, and then after pauses. */
enum { PROMPT_RETRIES = 4, MAX_READ_RETRIES = 8 };

struct io_queue {
    struct io_backend *backend;
    uint64_t timeout_ns;
    struct io_request *inflight;
    struct io_request *spare;
    uint64_t next_timer_ns; /* no request needs attention sooner */
    uint64_t next_check_ns;
    bool unissued;
    struct io_queue *adopted;            /* the first of a list, linked by this field */
    unsigned late_requests[MAX_DEVICES]; /* by position */

    /* By device position: when the oldest request that completed since the last check was added. */
    uint64_t oldest_answered_ns[MAX_DEVICES];

    /* Made by io_queue_fd. */
    int epoll_fd;
    int timer_fd;
    uint64_t timer_ns;
};

static int add_spare(struct io_queue *queue)
{
    struct io_request *request = malloc(sizeof *request);
    if (!request)
        return fail_no_memory();

    request->next = queue->spare;
    queue->spare = request;
    return 0;
}

static void forget_answers(struct io_queue *queue)
{
    for (unsigned position = 0; position < MAX_DEVICES; position++)
        queue->oldest_answered_ns[position] = NEVER;
}

int io_queue_new(const struct io_setup *setup, unsigned depth, struct io_queue **result)
{
    struct io_queue *queue = malloc(sizeof *queue);
    if (!queue)
        return fail_no_memory();

    *queue = (struct io_queue){.timeout_ns = setup->timeout_ns,
                               .next_timer_ns = NEVER,
                               .next_check_ns = NEVER,
                               .epoll_fd = -1,
                               .timer_fd = -1,
                               .timer_ns = NEVER};
    forget_answers(queue);

    int rc = 0;
    if (setup->method != IO_URING || io_uring_backend_new(setup, depth, &queue->backend) < 0)
        rc = io_threads_backend_new(setup, &queue->backend);
    for (unsigned i = 0; rc == 0 && i < depth; i++)
        rc = add_spare(queue);
    if (rc < 0) {
        io_queue_free(queue);
        return rc;
    }

    *result = queue;
    return 0;
}

static void close_descriptors(struct io_queue *queue)
{
    if (queue->epoll_fd >= 0)
        close(queue->epoll_fd);
    if (queue->timer_fd >= 0)
        close(queue->timer_fd);
    queue->epoll_fd = -1;
    queue->timer_fd = -1;
}

static void poll_requests(struct io_queue *queue, uint64_t timeout_ns);

static void free_one(struct io_queue *queue)
{
    while (queue->inflight && queue->next_timer_ns != NEVER)
        poll_requests(queue, NEVER);
    for (uint64_t end_ns = monotonic_ns() + NS_PER_SECOND;
         queue->inflight && monotonic_ns() < end_ns;)
        poll_requests(queue, 100 * NS_PER_MS);

    /* A hung device may still access these requests' memory, so it is leaked on purpose. */
    for (struct io_request *request = queue->inflight; request; request = request->next)
        request->device->stuck = true;
    if (queue->backend && !queue->inflight)
        queue->backend->calls->free(queue->backend);

    while (queue->spare) {
        struct io_request *request = queue->spare;
        queue->spare = request->next;
        free(request);
    }
    close_descriptors(queue);
    free(queue);
}

void io_queue_free(struct io_queue *queue)
{
    while (queue) {
        struct io_queue *next = queue->adopted;

        free_one(queue);
        queue = next;
    }
}

bool io_queue_is_idle(const struct io_queue *queue)
{
    return !queue->inflight && !queue->adopted;
}

void io_queue_adopt(struct io_queue *queue, struct io_queue *other)
{
    while (queue->adopted)
        queue = queue->adopted;
    queue->adopted = other;
}

void io_queue_register_memory(struct io_queue *queue, uint8_t *memory, size_t size)
{
    if (queue->backend->calls->register_memory)
        queue->backend->calls->register_memory(queue->backend, memory, size);
}

static void start(struct io_queue *queue, struct io_request *request)
{
    queue->unissued = true;
    queue->backend->calls->start(queue->backend, request);
}

static void schedule(struct io_queue *queue, const struct io_request *request, uint64_t now)
{
    if (!request->timed_out && queue->next_check_ns == NEVER)
        queue->next_check_ns = now + queue->timeout_ns / CHECKS_PER_TIMEOUT;

    uint64_t due_ns = MIN(MIN(request->late_ns, request->retry_ns), queue->next_check_ns);
    queue->next_timer_ns = MIN(queue->next_timer_ns, due_ns);
}

int io_queue_add(struct io_queue *queue, struct io *io)
{
    io->io_request = NULL;
    while (!queue->spare && (io->result = add_spare(queue)) < 0) {
        if (io->kind == IO_READ)
            return io->result;
        sleep_before_retry();
    }
    io->result = 0;

    struct io_request *request = queue->spare;
    uint64_t now = monotonic_ns();
    queue->spare = request->next;
    *request = (struct io_request){
        .kind = io->kind,
        .device = io->device,
        .buffer = io->buffer,
        .size = io->size,
        .offset = io->offset,
        .stream = io->stream,
        .io = io,
        .shared = io->shared ? shared_buffer_hold(io->shared) : NULL,
        .added_ns = now,
        .hedge_delay_ns = io->hedge_delay_ns,
        .late_ns = io->hedge_delay_ns ? now + io->hedge_delay_ns : NEVER,
        .retry_ns = NEVER,
        .next = queue->inflight,
        .link = &queue->inflight,
    };
    if (request->next)
        request->next->link = &request->next;
    queue->inflight = request;
    io->io_request = request;

    if (io->kind == IO_WRITE)
        device_record_stream_write(io->device, io->offset, io->size, io->stream);
    else if (io->kind == IO_DISCARD)
        device_record_discard(io->device, io->offset, io->size);
    schedule(queue, request, now);
    start(queue, request);
    return 0;
}

void io_abandon(struct io *io)
{
    if (io->io_request)
        io->io_request->io = NULL;
    io->io_request = NULL;
}

bool io_queue_is_unresponsive(const struct io_queue *queue, const struct device *device)
{
    return queue->late_requests[device->position] >= UNRESPONSIVE_AFTER_LATE_REQUESTS;
}

static void notify_caller(struct io *io, int result)
{
    if (!io)
        return;

    io_abandon(io);
    io->result = result;
    if (io->done)
        io->done(io);
}

static void complete(struct io_queue *queue, struct io_request *request, int result)
{
    struct io *io = request->io;

    *request->link = request->next;
    if (request->next)
        request->next->link = request->link;
    queue->late_requests[request->device->position] -= request->is_late;
    shared_buffer_release(request->shared);
    request->next = queue->spare;
    queue->spare = request;

    if (io)
        io->io_request = NULL;
    notify_caller(io, result);
}

/* Returns false when the transfer made no progress that O_DIRECT could continue from. */
static bool continue_transfer(struct io_request *request)
{
    uint32_t moved = align_down32((uint32_t)request->moved, request->device->read_alignment);

    request->buffer += moved;
    request->offset += moved;
    request->size -= moved;
    return moved > 0;
}

/* Starts what remains of a request, unless it was abandoned. */
static void resume(struct io_queue *queue, struct io_request *request)
{
    if (request->io)
        start(queue, request);
    else
        complete(queue, request, -ECANCELED);
}

static void handle_transient_error(struct io_queue *queue, struct io_request *request)
{
    request->transient_failures++;

    if (!request->io ||
        (request->kind == IO_READ && request->transient_failures > MAX_READ_RETRIES)) {
        complete(queue, request, -ENOMEM);
    } else if (request->transient_failures <= PROMPT_RETRIES) {
        start(queue, request);
    } else {
        request->retry_ns = request->latest_end_ns + RETRY_PAUSE_NS;
        schedule(queue, request, request->latest_end_ns);
    }
}

static void handle_error(struct io_queue *queue, struct io_request *request, int error)
{
    struct device *device = request->device;

    if (request->kind == IO_DISCARD) {
        complete(queue, request, error);
        return;
    }
    device_record_error(device);

    /* A failed sync is not retried, because the kernel may then report success for lost data. */
    if (request->kind == IO_WRITE && request->io && ++request->failures < DEVICE_WRITE_ATTEMPTS) {
        start(queue, request);
        return;
    }

    if (request->kind == IO_READ)
        device_record_read(device, error);
    else
        device_fail(device, request->kind == IO_WRITE ? "cannot write" : "cannot sync", error);
    complete(queue, request, error);
}

static void handle_finished(struct io_queue *queue, struct io_request *request)
{
    struct io_timing timing = {io_request_issued_ns(request), request->earliest_end_ns,
                               request->latest_end_ns};
    uint64_t *oldest_ns = &queue->oldest_answered_ns[request->device->position];

    io_request_set_issued_ns(request, 0);
    if (is_transient_error(request->moved)) {
        request->unanswered_checks = 0;
        handle_transient_error(queue, request);
        return;
    }

    *oldest_ns = MIN(*oldest_ns, request->added_ns);
    if (request->moved == (ssize_t)request->size) {
        if (request->kind == IO_READ) {
            device_record_read(request->device, 0);
            device_record_latency(request->device, timing);
        }
        complete(queue, request, 0);
    } else if (request->moved <= 0 || !continue_transfer(request)) {
        handle_error(queue, request, request->moved < 0 ? (int)request->moved : -EIO);
    } else {
        resume(queue, request);
    }
}

/* Returns whether any request had finished. */
static bool collect(struct io_queue *queue, uint64_t timeout_ns)
{
    queue->unissued = false;
    struct io_request *finished = queue->backend->calls->collect(queue->backend, timeout_ns);

    for (struct io_request *request = finished, *next = NULL; request; request = next) {
        next = STAILQ_NEXT(request, in_backend);
        handle_finished(queue, request);
    }
    return finished != NULL;
}

/* A device that still completes older requests is working through a backlog, and has not hung. */
static void check_for_timeout(struct io_queue *queue, struct io_request *request, uint64_t now)
{
    struct device *device = request->device;
    uint64_t issued_ns = io_request_issued_ns(request);

    if (queue->oldest_answered_ns[device->position] <= request->added_ns)
        request->unanswered_checks = 0;
    else
        request->unanswered_checks++;

    bool has_waited = request->unanswered_checks > CHECKS_PER_TIMEOUT;
    if (has_waited && issued_ns && issued_ns + queue->timeout_ns <= now) {
        device_record_error(device);
        device_fail(device, "no answer within device_timeout", -ETIMEDOUT);
    } else if (!device->failed || (request->io && !has_waited)) {
        return;
    }

    request->timed_out = true;
    notify_caller(request->io, -ETIMEDOUT);
}

static void handle_lateness(struct io_queue *queue, struct io_request *request, uint64_t now)
{
    /* The delay counts from the submission, which waits for the caller's first poll. */
    uint64_t due_ns = io_request_issued_ns(request) + request->hedge_delay_ns;
    if (due_ns > now) {
        request->late_ns = due_ns;
        return;
    }

    request->late_ns = NEVER;
    request->is_late = true;
    queue->late_requests[request->device->position]++;
    if (request->io)
        request->io->late(request->io);
}

/* Handles the hedge delays, timeouts and retries that are due. The caller has collected every
 * request that had finished by `now`. Callbacks may add requests at the front of the list, but only
 * `complete` removes one. */
static void run_timers(struct io_queue *queue, uint64_t now)
{
    bool is_check_due = queue->next_check_ns <= now;

    queue->next_timer_ns = NEVER;
    if (is_check_due || !queue->inflight)
        queue->next_check_ns = NEVER;

    for (struct io_request *request = queue->inflight, *next = NULL; request; request = next) {
        bool is_retry_due = request->retry_ns <= now;

        next = request->next;
        if (request->late_ns <= now)
            handle_lateness(queue, request, now);
        if (is_check_due && !request->timed_out)
            check_for_timeout(queue, request, now);
        if (is_retry_due)
            request->retry_ns = NEVER;
        schedule(queue, request, now);
        if (is_retry_due)
            resume(queue, request);
    }
    if (is_check_due)
        forget_answers(queue);
}

static void set_timer(struct io_queue *queue, uint64_t now)
{
    bool has_expired = queue->timer_ns <= now;
    if (queue->timer_fd < 0 || (!has_expired && queue->timer_ns <= queue->next_timer_ns))
        return;

    /* Setting a timer also clears its readiness; it cannot fail with these arguments. */
    struct itimerspec when = {0};
    if (queue->next_timer_ns != NEVER)
        when.it_value = timespec_from_ns(queue->next_timer_ns);
    (void)timerfd_settime(queue->timer_fd, TFD_TIMER_ABSTIME, &when, NULL);
    queue->timer_ns = queue->next_timer_ns;
}

static uint64_t time_to_wait(const struct io_queue *queue, uint64_t timeout_ns)
{
    if (!timeout_ns || !queue->inflight)
        return 0;
    if (queue->next_timer_ns == NEVER)
        return timeout_ns;

    uint64_t now = monotonic_ns();
    return queue->next_timer_ns > now ? MIN(timeout_ns, queue->next_timer_ns - now) : 0;
}

static void poll_requests(struct io_queue *queue, uint64_t timeout_ns)
{
    uint64_t wait_ns = time_to_wait(queue, timeout_ns);
    uint64_t now = 0;

    if (!queue->inflight && queue->timer_fd < 0)
        return;

    do {
        (void)collect(queue, wait_ns);
        wait_ns = 0;
        now = monotonic_ns();
        if (queue->next_timer_ns > now && queue->inflight)
            continue;

        while (queue->inflight && collect(queue, 0))
            continue;
        run_timers(queue, now);
    } while (queue->unissued);

    set_timer(queue, now);
}

static void poll_adopted(struct io_queue *queue)
{
    for (struct io_queue **link = &queue->adopted; *link;) {
        struct io_queue *other = *link;

        poll_requests(other, 0);
        if (other->inflight) {
            link = &other->adopted;
        } else {
            *link = other->adopted;
            free_one(other);
        }
    }
}

void io_queue_poll(struct io_queue *queue, uint64_t timeout_ns)
{
    poll_adopted(queue);
    poll_requests(queue, timeout_ns);
}

int io_queue_wait(struct io_queue *queue, const struct io *ios, unsigned count)
{
    int rc = 0;

    for (unsigned i = 0; i < count; i++) {
        while (ios[i].io_request)
            io_queue_poll(queue, NEVER);
        rc = rc ? rc : ios[i].result;
    }
    return rc;
}

int io_queue_run(struct io_queue *queue, struct io *ios, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        ios[i].done = NULL;
        ios[i].hedge_delay_ns = 0;
        (void)io_queue_add(queue, &ios[i]);
    }
    return io_queue_wait(queue, ios, count);
}

static int watch(int epoll_fd, int fd)
{
    struct epoll_event event = {.events = EPOLLIN};
    return fd < 0 || epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &event) < 0 ? -errno : 0;
}

int io_queue_fd(struct io_queue *queue)
{
    if (queue->epoll_fd >= 0)
        return queue->epoll_fd;

    queue->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    int rc = queue->epoll_fd < 0 ? -errno : watch(queue->epoll_fd, queue->backend->fd);
    if (rc == 0) {
        queue->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
        rc = watch(queue->epoll_fd, queue->timer_fd);
    }
    if (rc < 0) {
        close_descriptors(queue);
        return fail_system(rc, "cannot make a descriptor for the queue");
    }

    set_timer(queue, 0);
    return queue->epoll_fd;
}

int io_queue_watch(struct io_queue *queue, int fd)
{
    int epoll_fd = io_queue_fd(queue);
    if (epoll_fd < 0)
        return epoll_fd;

    int rc = watch(epoll_fd, fd);
    return rc < 0 ? fail_system(rc, "cannot watch a descriptor") : 0;
}
