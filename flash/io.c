#include "flash/io.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "flash/io_backend.h"

#define NEVER UINT64_MAX

enum { MAX_INTERRUPTIONS = 1000, SILENT_AFTER_FLIGHTS = 4 };

struct io_queue {
    struct io_backend *backend;
    uint64_t timeout_ns;
    struct flight *flying;
    struct flight *spare;
    uint64_t next_alarm_ns; /* no flight needs attention sooner */
    bool unissued;
    unsigned late_flights[MAX_DEVICES]; /* by position */

    /* Made by io_queue_fd. */
    int epoll_fd;
    int timer_fd;
    uint64_t timer_ns;
};

static int add_spare(struct io_queue *queue)
{
    struct flight *flight = malloc(sizeof *flight);
    if (!flight)
        return fail_no_memory();

    flight->next = queue->spare;
    queue->spare = flight;
    return 0;
}

int io_queue_new(const struct io_setup *setup, unsigned depth, struct io_queue **result)
{
    struct io_queue *queue = malloc(sizeof *queue);
    if (!queue)
        return fail_no_memory();

    *queue = (struct io_queue){.timeout_ns = setup->timeout_ns,
                               .next_alarm_ns = NEVER,
                               .epoll_fd = -1,
                               .timer_fd = -1,
                               .timer_ns = NEVER};
    int rc = setup->method == IO_URING ? io_uring_backend_new(setup, depth, &queue->backend)
                                       : io_threads_backend_new(setup, &queue->backend);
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

void io_queue_free(struct io_queue *queue)
{
    if (!queue)
        return;

    while (queue->flying && queue->next_alarm_ns != NEVER)
        io_queue_poll(queue, NEVER);
    for (uint64_t end_ns = monotonic_ns() + NS_PER_SECOND;
         queue->flying && monotonic_ns() < end_ns;)
        io_queue_poll(queue, 100 * NS_PER_MS);

    /* What a hung device may yet touch has to stay. */
    for (struct flight *flight = queue->flying; flight; flight = flight->next)
        flight->device->stuck = true;
    if (queue->backend && !queue->flying)
        queue->backend->calls->free(queue->backend);

    while (queue->spare) {
        struct flight *flight = queue->spare;
        queue->spare = flight->next;
        free(flight);
    }
    close_descriptors(queue);
    free(queue);
}

bool io_queue_register_memory(struct io_queue *queue, uint8_t *memory, size_t size)
{
    const struct io_backend_calls *calls = queue->backend->calls;
    return calls->register_memory && calls->register_memory(queue->backend, memory, size);
}

static void start(struct io_queue *queue, struct flight *flight)
{
    queue->unissued = true;
    queue->backend->calls->start(queue->backend, flight);
}

static void schedule(struct io_queue *queue, const struct flight *flight)
{
    uint64_t alarm_ns = MIN(flight->late_ns, flight->deadline_ns);
    queue->next_alarm_ns = MIN(queue->next_alarm_ns, alarm_ns);
}

int io_queue_add(struct io_queue *queue, struct io *io)
{
    io->flight = NULL;
    io->result = queue->spare ? 0 : add_spare(queue);
    if (io->result < 0)
        return io->result;

    struct flight *flight = queue->spare;
    uint64_t now = monotonic_ns();
    queue->spare = flight->next;
    *flight = (struct flight){
        .kind = io->kind,
        .device = io->device,
        .buffer = io->buffer,
        .size = io->size,
        .offset = io->offset,
        .io = io,
        .block = io->block ? block_hold(io->block) : NULL,
        .started_ns = now,
        .late_ns = io->patience_ns ? now + io->patience_ns : NEVER,
        .deadline_ns = now + queue->timeout_ns,
        .next = queue->flying,
        .link = &queue->flying,
    };
    if (flight->next)
        flight->next->link = &flight->next;
    queue->flying = flight;
    io->flight = flight;

    if (io->kind == IO_WRITE)
        device_note_write(io->device, io->offset, io->size);
    schedule(queue, flight);
    start(queue, flight);
    return 0;
}

void io_abandon(struct io *io)
{
    if (io->flight)
        io->flight->io = NULL;
    io->flight = NULL;
}

bool io_queue_is_silent(const struct io_queue *queue, const struct device *device)
{
    return queue->late_flights[device->position] >= SILENT_AFTER_FLIGHTS;
}

static void end_request(struct io *io, int result)
{
    if (!io)
        return;

    io_abandon(io);
    io->result = result;
    if (io->done)
        io->done(io);
}

static void land(struct io_queue *queue, struct flight *flight, int result)
{
    struct io *io = flight->io;

    *flight->link = flight->next;
    if (flight->next)
        flight->next->link = flight->link;
    queue->late_flights[flight->device->position] -= flight->is_late;
    block_release(flight->block);
    flight->next = queue->spare;
    queue->spare = flight;

    if (io)
        io->flight = NULL;
    end_request(io, result);
}

/* Returns false when the transfer made no progress that O_DIRECT could continue from. */
static bool continue_transfer(struct flight *flight)
{
    uint32_t moved = align_down32((uint32_t)flight->moved, flight->device->read_alignment);

    flight->buffer += moved;
    flight->offset += moved;
    flight->size -= moved;
    return moved > 0;
}

/* The kernel cancels the requests of a thread that exits; that says nothing about the device. */
static bool was_interrupted(ssize_t moved)
{
    return moved == -EINTR || moved == -EAGAIN || moved == -ECANCELED || moved == -ENOMEM;
}

static void handle_error(struct io_queue *queue, struct flight *flight, int error)
{
    struct device *device = flight->device;

    device_note_error(device);

    /* A sync is never tried again: after one failure the kernel may report success for lost data.
     */
    if (flight->kind == IO_WRITE && flight->io && ++flight->failures < DEVICE_WRITE_ATTEMPTS) {
        start(queue, flight);
        return;
    }

    if (flight->kind == IO_READ)
        device_note_read(device, error, 0);
    else
        device_fail(device, flight->kind == IO_WRITE ? "cannot write" : "cannot sync", error);
    land(queue, flight, error);
}

static void handle_finished(struct io_queue *queue, struct flight *flight, uint64_t now)
{
    if (flight->moved == (ssize_t)flight->size) {
        if (flight->kind == IO_READ)
            device_note_read(flight->device, 0, now - flight->started_ns);
        land(queue, flight, 0);
        return;
    }

    bool unfinished = flight->moved > 0 ? continue_transfer(flight)
                                        : was_interrupted(flight->moved) &&
                                              ++flight->failures < MAX_INTERRUPTIONS;
    if (!unfinished)
        handle_error(queue, flight, flight->moved < 0 ? (int)flight->moved : -EIO);
    else if (flight->io)
        start(queue, flight);
    else
        land(queue, flight, -ECANCELED);
}

static void handle_deadline(struct io_queue *queue, struct flight *flight, uint64_t now)
{
    /* Perhaps it was this process that stood still, so the device gets a little more time. */
    if (!flight->overdue) {
        flight->overdue = true;
        flight->deadline_ns = now + queue->timeout_ns / 8;
        return;
    }

    flight->deadline_ns = NEVER;
    device_note_error(flight->device);
    device_fail(flight->device, "no answer within device_timeout", -ETIMEDOUT);
    end_request(flight->io, -ETIMEDOUT);
}

/* Callbacks may add flights, which go in front, but only `land` removes one. */
static void sound_alarms(struct io_queue *queue, uint64_t now)
{
    queue->next_alarm_ns = NEVER;

    for (struct flight *flight = queue->flying; flight; flight = flight->next) {
        if (flight->late_ns <= now) {
            flight->late_ns = NEVER;
            flight->is_late = true;
            queue->late_flights[flight->device->position]++;
            if (flight->io)
                flight->io->late(flight->io);
        }
        if (flight->deadline_ns <= now)
            handle_deadline(queue, flight, now);
        schedule(queue, flight);
    }
}

static void set_timer(struct io_queue *queue, uint64_t now)
{
    bool has_rung = queue->timer_ns <= now;
    if (queue->timer_fd < 0 || (!has_rung && queue->timer_ns <= queue->next_alarm_ns))
        return;

    /* Setting a timer also clears its readiness; it cannot fail with these arguments. */
    struct itimerspec when = {0};
    if (queue->next_alarm_ns != NEVER)
        when.it_value = timespec_from_ns(queue->next_alarm_ns);
    (void)timerfd_settime(queue->timer_fd, TFD_TIMER_ABSTIME, &when, NULL);
    queue->timer_ns = queue->next_alarm_ns;
}

static uint64_t time_to_wait(const struct io_queue *queue, uint64_t timeout_ns)
{
    if (!timeout_ns || !queue->flying)
        return 0;
    if (queue->next_alarm_ns == NEVER)
        return timeout_ns;

    uint64_t now = monotonic_ns();
    return queue->next_alarm_ns > now ? MIN(timeout_ns, queue->next_alarm_ns - now) : 0;
}

void io_queue_poll(struct io_queue *queue, uint64_t timeout_ns)
{
    uint64_t wait_ns = time_to_wait(queue, timeout_ns);
    uint64_t now = 0;

    if (!queue->flying && queue->timer_fd < 0)
        return;

    do {
        queue->unissued = false;
        struct flight *finished = queue->backend->calls->collect(queue->backend, wait_ns);

        wait_ns = 0;
        now = monotonic_ns();
        while (finished) {
            struct flight *flight = finished;
            finished = STAILQ_NEXT(flight, in_backend);
            handle_finished(queue, flight, now);
        }
        if (queue->next_alarm_ns <= now || !queue->flying)
            sound_alarms(queue, now);
    } while (queue->unissued);

    set_timer(queue, now);
}

int io_queue_run(struct io_queue *queue, struct io *ios, unsigned count)
{
    int rc = 0;

    for (unsigned i = 0; i < count; i++) {
        ios[i].done = NULL;
        ios[i].patience_ns = 0;
        (void)io_queue_add(queue, &ios[i]);
    }
    for (unsigned i = 0; i < count; i++) {
        while (ios[i].flight)
            io_queue_poll(queue, NEVER);
        rc = rc ? rc : ios[i].result;
    }
    return rc;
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
