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

enum { SILENT_AFTER_FLIGHTS = 4 };

/* A timeout is counted in checks, not read from the clock. Each check comes after all completions
 * have been collected, and at least this fraction of the timeout after the last. So a pause of the
 * caller or the process, however long, costs a device one check. */
enum { CHECKS_PER_TIMEOUT = 16 };

/* After a transient error a request is first retried at once, and then after pauses. */
enum { PROMPT_RETRIES = 4, MAX_READ_RETRIES = 8 };

struct io_queue {
    struct io_backend *backend;
    uint64_t timeout_ns;
    struct flight *flying;
    struct flight *spare;
    uint64_t next_alarm_ns; /* no flight needs attention sooner */
    uint64_t next_check_ns;
    bool unissued;
    struct io_queue *adopted;           /* the first of a list, linked by this field */
    unsigned late_flights[MAX_DEVICES]; /* by position */

    /* By position: when the oldest flight that was answered since the last check was added. */
    uint64_t oldest_answered_ns[MAX_DEVICES];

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
                               .next_alarm_ns = NEVER,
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

static void poll_flights(struct io_queue *queue, uint64_t timeout_ns);

static void free_one(struct io_queue *queue)
{
    while (queue->flying && queue->next_alarm_ns != NEVER)
        poll_flights(queue, NEVER);
    for (uint64_t end_ns = monotonic_ns() + NS_PER_SECOND;
         queue->flying && monotonic_ns() < end_ns;)
        poll_flights(queue, 100 * NS_PER_MS);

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
    return !queue->flying && !queue->adopted;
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

static void start(struct io_queue *queue, struct flight *flight)
{
    queue->unissued = true;
    queue->backend->calls->start(queue->backend, flight);
}

static void schedule(struct io_queue *queue, const struct flight *flight, uint64_t now)
{
    if (!flight->timed_out && queue->next_check_ns == NEVER)
        queue->next_check_ns = now + queue->timeout_ns / CHECKS_PER_TIMEOUT;

    uint64_t alarm_ns = MIN(MIN(flight->late_ns, flight->retry_ns), queue->next_check_ns);
    queue->next_alarm_ns = MIN(queue->next_alarm_ns, alarm_ns);
}

int io_queue_add(struct io_queue *queue, struct io *io)
{
    io->flight = NULL;
    while (!queue->spare && (io->result = add_spare(queue)) < 0) {
        if (io->kind == IO_READ)
            return io->result;
        sleep_before_retry();
    }
    io->result = 0;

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
        .added_ns = now,
        .patience_ns = io->patience_ns,
        .late_ns = io->patience_ns ? now + io->patience_ns : NEVER,
        .retry_ns = NEVER,
        .next = queue->flying,
        .link = &queue->flying,
    };
    if (flight->next)
        flight->next->link = &flight->next;
    queue->flying = flight;
    io->flight = flight;

    if (io->kind == IO_WRITE)
        device_note_write(io->device, io->offset, io->size);
    schedule(queue, flight, now);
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

/* Starts what remains of a request, unless it was given up. */
static void resume(struct io_queue *queue, struct flight *flight)
{
    if (flight->io)
        start(queue, flight);
    else
        land(queue, flight, -ECANCELED);
}

static void handle_transient_error(struct io_queue *queue, struct flight *flight)
{
    flight->transient_failures++;

    if (!flight->io || (flight->kind == IO_READ && flight->transient_failures > MAX_READ_RETRIES)) {
        land(queue, flight, -ENOMEM);
    } else if (flight->transient_failures <= PROMPT_RETRIES) {
        start(queue, flight);
    } else {
        flight->retry_ns = flight->latest_end_ns + RETRY_PAUSE_NS;
        schedule(queue, flight, flight->latest_end_ns);
    }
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
        device_note_read(device, error);
    else
        device_fail(device, flight->kind == IO_WRITE ? "cannot write" : "cannot sync", error);
    land(queue, flight, error);
}

static void handle_finished(struct io_queue *queue, struct flight *flight)
{
    struct io_timing timing = {flight_issued_ns(flight), flight->earliest_end_ns,
                               flight->latest_end_ns};
    uint64_t *oldest_ns = &queue->oldest_answered_ns[flight->device->position];

    flight_set_issued_ns(flight, 0);
    if (is_transient_error(flight->moved)) {
        flight->silent_checks = 0;
        handle_transient_error(queue, flight);
        return;
    }

    *oldest_ns = MIN(*oldest_ns, flight->added_ns);
    if (flight->moved == (ssize_t)flight->size) {
        if (flight->kind == IO_READ) {
            device_note_read(flight->device, 0);
            device_note_latency(flight->device, timing);
        }
        land(queue, flight, 0);
    } else if (flight->moved <= 0 || !continue_transfer(flight)) {
        handle_error(queue, flight, flight->moved < 0 ? (int)flight->moved : -EIO);
    } else {
        resume(queue, flight);
    }
}

/* Returns whether any flight had finished. */
static bool collect(struct io_queue *queue, uint64_t timeout_ns)
{
    queue->unissued = false;
    struct flight *finished = queue->backend->calls->collect(queue->backend, timeout_ns);

    for (struct flight *flight = finished, *next = NULL; flight; flight = next) {
        next = STAILQ_NEXT(flight, in_backend);
        handle_finished(queue, flight);
    }
    return finished != NULL;
}

/* A device that still answers older requests is working through a backlog, and is not silent. */
static void check_for_timeout(struct io_queue *queue, struct flight *flight, uint64_t now)
{
    struct device *device = flight->device;
    uint64_t issued_ns = flight_issued_ns(flight);

    if (queue->oldest_answered_ns[device->position] <= flight->added_ns)
        flight->silent_checks = 0;
    else
        flight->silent_checks++;

    bool has_waited = flight->silent_checks > CHECKS_PER_TIMEOUT;
    if (has_waited && issued_ns && issued_ns + queue->timeout_ns <= now) {
        device_note_error(device);
        device_fail(device, "no answer within device_timeout", -ETIMEDOUT);
    } else if (!device->failed || (flight->io && !has_waited)) {
        return;
    }

    flight->timed_out = true;
    end_request(flight->io, -ETIMEDOUT);
}

static void handle_lateness(struct io_queue *queue, struct flight *flight, uint64_t now)
{
    /* The time until the caller's first poll is not the device's. */
    uint64_t due_ns = flight_issued_ns(flight) + flight->patience_ns;
    if (due_ns > now) {
        flight->late_ns = due_ns;
        return;
    }

    flight->late_ns = NEVER;
    flight->is_late = true;
    queue->late_flights[flight->device->position]++;
    if (flight->io)
        flight->io->late(flight->io);
}

/* Every flight that had finished by `now` has been collected. Callbacks may add flights, which go
 * in front, but only `land` removes one. */
static void sound_alarms(struct io_queue *queue, uint64_t now)
{
    bool is_check_due = queue->next_check_ns <= now;

    queue->next_alarm_ns = NEVER;
    if (is_check_due || !queue->flying)
        queue->next_check_ns = NEVER;

    for (struct flight *flight = queue->flying, *next = NULL; flight; flight = next) {
        bool is_retry_due = flight->retry_ns <= now;

        next = flight->next;
        if (flight->late_ns <= now)
            handle_lateness(queue, flight, now);
        if (is_check_due && !flight->timed_out)
            check_for_timeout(queue, flight, now);
        if (is_retry_due)
            flight->retry_ns = NEVER;
        schedule(queue, flight, now);
        if (is_retry_due)
            resume(queue, flight);
    }
    if (is_check_due)
        forget_answers(queue);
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

static void poll_flights(struct io_queue *queue, uint64_t timeout_ns)
{
    uint64_t wait_ns = time_to_wait(queue, timeout_ns);
    uint64_t now = 0;

    if (!queue->flying && queue->timer_fd < 0)
        return;

    do {
        (void)collect(queue, wait_ns);
        wait_ns = 0;
        now = monotonic_ns();
        if (queue->next_alarm_ns > now && queue->flying)
            continue;

        while (queue->flying && collect(queue, 0))
            continue;
        sound_alarms(queue, now);
    } while (queue->unissued);

    set_timer(queue, now);
}

static void poll_adopted(struct io_queue *queue)
{
    for (struct io_queue **link = &queue->adopted; *link;) {
        struct io_queue *other = *link;

        poll_flights(other, 0);
        if (other->flying) {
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
    poll_flights(queue, timeout_ns);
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
