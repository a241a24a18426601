/* What an I/O queue needs from the means that carry its requests. */
#pragma once

#include <sys/queue.h>

#include "flash/io.h"

/* One request as the backend sees it. It outlives a request that was given up. */
struct flight {
    enum io_kind kind;
    struct device *device;
    uint8_t *buffer; /* with `size` and `offset`, what remains */
    uint32_t size;
    uint64_t offset;

    /* The backend's, from start until it returns the flight. */
    ssize_t moved;
    STAILQ_ENTRY(flight) in_backend;

    /* The queue's. */
    struct io *io;
    struct block *block;
    uint64_t started_ns;
    uint64_t late_ns;
    uint64_t deadline_ns;
    unsigned failures;
    bool is_late;
    bool overdue;
    struct flight *next;
    struct flight **link;
};

struct io_backend {
    const struct io_backend_calls *calls;
    int fd; /* readable when flights have finished */
};

struct io_backend_calls {
    /* A flight that cannot be started finishes with an error. */
    void (*start)(struct io_backend *backend, struct flight *flight);

    /* Issues what was started, and returns a list of finished flights, waiting for one if told. */
    struct flight *(*collect)(struct io_backend *backend, uint64_t timeout_ns);

    /* Optional. */
    bool (*register_memory)(struct io_backend *backend, uint8_t *memory, size_t size);

    /* Only when nothing is in flight. */
    void (*free)(struct io_backend *backend);
};

int io_uring_backend_new(const struct io_setup *setup, unsigned depth, struct io_backend **backend);

/* For IO_THREADS and IO_INLINE. */
int io_threads_backend_new(const struct io_setup *setup, struct io_backend **backend);
