/* The event loop's epoll backend, for systems that forbid io_uring. */
#include <poll.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/backend.h"

enum { EVENTS_PER_WAIT = 256 };

_Static_assert(POLLIN == EPOLLIN && POLLOUT == EPOLLOUT && POLLERR == EPOLLERR &&
                   POLLHUP == EPOLLHUP,
               "watches pass their events on as they are");

struct epoll_backend {
    struct backend backend;
    struct task_list *tasks;
    int fd;
    int event_count;
    struct epoll_event events[EVENTS_PER_WAIT];
};

static struct epoll_backend *epoll_of(struct backend *backend)
{
    return CONTAINER_OF(backend, struct epoll_backend, backend);
}

static int change_watch(struct backend *backend, struct watch *watch, unsigned events)
{
    struct epoll_backend *epoll = epoll_of(backend);
    struct epoll_event event = {.events = events, .data.ptr = watch};

    if (events) {
        int rc =
            epoll_ctl(epoll->fd, watch->events ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, watch->fd, &event);
        return rc < 0 ? fail_system(-errno, "cannot watch a socket") : 0;
    }

    /* This fails only for a descriptor that is closed, and so has left the set. */
    (void)epoll_ctl(epoll->fd, EPOLL_CTL_DEL, watch->fd, NULL);
    for (int i = 0; i < epoll->event_count; i++) {
        if (epoll->events[i].data.ptr == watch)
            epoll->events[i].data.ptr = NULL;
    }
    return 0;
}

/* Returns false if the socket has to become ready first. */
static bool try_receive(struct transfers *transfers)
{
    uint8_t data[RECEIVE_BYTES];
    ssize_t size = recv(transfers->fd, data, sizeof data, MSG_DONTWAIT);

    if (size < 0 && (errno == EAGAIN || errno == EINTR))
        return false;

    transfers->is_receiving = false;
    transfers->received(transfers, data, size < 0 ? -errno : size);
    return true;
}

static bool try_send(struct transfers *transfers)
{
    ssize_t size = sendmsg(transfers->fd, &transfers->message, MSG_DONTWAIT | MSG_NOSIGNAL);

    if (size < 0 && (errno == EAGAIN || errno == EINTR))
        return false;

    transfers->is_sending = false;
    transfers->sent(transfers, size < 0 ? -errno : size);
    return true;
}

static void fail_transfer(struct transfers *transfers, int error)
{
    if (transfers->is_sending) {
        transfers->is_sending = false;
        transfers->sent(transfers, error);
    } else if (transfers->is_receiving) {
        transfers->is_receiving = false;
        transfers->received(transfers, NULL, error);
    }
}

/* Sends at once if it can, and otherwise watches for what the transfers wait for. */
static void advance(struct task *task)
{
    struct transfers *transfers = CONTAINER_OF(task, struct transfers, task);
    bool is_blocked = transfers->is_sending && !try_send(transfers);

    int rc = backend_watch(transfers->backend, &transfers->watch,
                           (transfers->is_receiving ? POLLIN : 0) | (is_blocked ? POLLOUT : 0));
    if (rc < 0)
        fail_transfer(transfers, rc);
}

static void on_ready(struct watch *watch, unsigned events)
{
    struct transfers *transfers = CONTAINER_OF(watch, struct transfers, watch);

    task_enqueue(epoll_of(transfers->backend)->tasks, &transfers->task);
    if (transfers->is_receiving && (events & ~(unsigned)POLLOUT))
        (void)try_receive(transfers);
}

static void start_transfer(struct backend *backend, struct transfers *transfers)
{
    transfers->backend = backend;
    transfers->watch.fd = transfers->fd;
    transfers->watch.ready = on_ready;
    transfers->task.run = advance;
    task_enqueue(epoll_of(transfers->backend)->tasks, &transfers->task);
}

static void cancel_transfers(struct backend *backend, struct transfers *transfers)
{
    (void)backend_watch(backend, &transfers->watch, 0);
    task_cancel(&transfers->task);
    transfers->is_receiving = false;
    transfers->is_sending = false;
}

static void wait_for_events(struct backend *backend, int timeout_ms)
{
    struct epoll_backend *epoll = epoll_of(backend);

    /* An interrupted wait gives -1, which is no events. */
    epoll->event_count = epoll_wait(epoll->fd, epoll->events, EVENTS_PER_WAIT, timeout_ms);
}

static void dispatch_events(struct backend *backend)
{
    struct epoll_backend *epoll = epoll_of(backend);

    for (int i = 0; i < epoll->event_count; i++) {
        struct watch *watch = epoll->events[i].data.ptr;
        if (watch)
            watch->ready(watch, epoll->events[i].events);
    }
    epoll->event_count = 0;
}

static void free_backend(struct backend *backend)
{
    close(epoll_of(backend)->fd);
    free(epoll_of(backend));
}

int backend_new_epoll(struct task_list *tasks, struct backend **backend)
{
    struct epoll_backend *epoll = calloc(1, sizeof *epoll);
    if (!epoll)
        return fail_no_memory();

    epoll->fd = epoll_create1(EPOLL_CLOEXEC);
    if (epoll->fd < 0) {
        int rc = fail_system(-errno, "cannot use epoll");
        free(epoll);
        return rc;
    }

    epoll->tasks = tasks;
    epoll->backend =
        (struct backend){wait_for_events, dispatch_events,  change_watch, start_transfer,
                         start_transfer,  cancel_transfers, free_backend};
    *backend = &epoll->backend;
    return 0;
}
