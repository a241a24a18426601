/* The interface between the event loop and io_uring or epoll. Each call does what the call of the
 * same name in loop.h does. */
#pragma once

#include "edge/net/events.h"

enum { RECEIVE_BYTES = 16 * 1024 };

struct backend {
    /* Waits up to `timeout_ms` (-1: no limit) for events, and keeps them for `dispatch`. */
    void (*wait)(struct backend *backend, int timeout_ms);
    void (*dispatch)(struct backend *backend);

    int (*watch)(struct backend *backend, struct watch *watch, unsigned events);
    void (*receive)(struct backend *backend, struct transfers *transfers);
    void (*send)(struct backend *backend, struct transfers *transfers);
    void (*cancel)(struct backend *backend, struct transfers *transfers);
    void (*free)(struct backend *backend);
};

static inline int backend_watch(struct backend *backend, struct watch *watch, unsigned events)
{
    int rc = events == watch->events ? 0 : backend->watch(backend, watch, events);

    if (rc == 0)
        watch->events = events;
    return rc;
}

int backend_new_uring(struct backend **backend);

/* The loop must run `tasks` at the end of each turn. */
int backend_new_epoll(struct task_list *tasks, struct backend **backend);
