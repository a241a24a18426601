/* The structs that an event loop shares with its backend. loop.h has the calls that take them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>

#include "edge/net/task.h"

/* Asks for a callback when a descriptor is ready. */
struct watch {
    int fd;
    void (*ready)(struct watch *watch, unsigned events); /* poll's events, level-triggered */
    unsigned events;
    void *registration; /* the backend's */
};

/* A receive and a send on a connected socket. */
struct transfers {
    int fd;

    /* `size` is 0 at the end, or a negative errno. The data is valid during the call. */
    void (*received)(struct transfers *transfers, const uint8_t *data, ssize_t size);
    void (*sent)(struct transfers *transfers, ssize_t size);

    /* While either is set, the struct, the socket and what `message` names are in use. */
    bool is_receiving;
    bool is_sending;

    struct msghdr message;
    bool expects_more;  /* the backend's: the last receive filled its buffer */
    struct watch watch; /* the backend's */
    struct task task;   /* the backend's */
    struct backend *backend;
};
