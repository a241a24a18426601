/* The interface between an I/O queue and the backend that performs its requests: io_uring, or
 * threads that make blocking calls. */
#pragma once

#include <sys/queue.h>

#include "flash/io/io_setup.h"

/* A request in flight. It outlives the caller's `struct io` if that is abandoned. */
struct io_request {
    enum io_kind kind;
    struct device *device;
    uint8_t *buffer; /* these three describe what is left to transfer */
    uint32_t size;
    uint64_t offset;
    uint8_t stream;

    /* The backend owns these from `start` until `collect` returns the request. */
    ssize_t moved;
    uint64_t earliest_end_ns; /* see struct io_timing */
    uint64_t latest_end_ns;
    STAILQ_ENTRY(io_request) in_backend;

    /* Set by the backend, and 0 while the kernel does not have the request; relaxed. */
    _Atomic uint64_t issued_ns;

    /* The queue owns the rest. */
    struct io *io;
    struct shared_buffer *shared;
    uint64_t added_ns;
    uint64_t hedge_delay_ns;
    uint64_t late_ns;
    uint64_t retry_ns;
    unsigned unanswered_checks;
    unsigned failures;
    unsigned transient_failures;
    bool is_late;
    bool timed_out;
    struct io_request *next;
    struct io_request **link;
};

static inline uint64_t io_request_issued_ns(const struct io_request *request)
{
    return atomic_load_explicit(&request->issued_ns, memory_order_relaxed);
}

static inline void io_request_set_issued_ns(struct io_request *request, uint64_t issued_ns)
{
    atomic_store_explicit(&request->issued_ns, issued_ns, memory_order_relaxed);
}

/* Performs a request with its device's blocking call. */
void io_request_perform(struct io_request *request);

STAILQ_HEAD(io_request_list, io_request);

struct io_backend {
    const struct io_backend_calls *calls;
    int fd; /* readable when requests have finished */
};

struct io_backend_calls {
    void (*start)(struct io_backend *backend, struct io_request *request);

    /* Submits the started requests, and returns a list of finished ones, waiting up to `timeout_ns`
     * for the first. The list may hold only some of them, but is empty only if none has
     * finished. */
    struct io_request *(*collect)(struct io_backend *backend, uint64_t timeout_ns);

    /* Optional. */
    void (*register_memory)(struct io_backend *backend, uint8_t *memory, size_t size);

    /* Only when nothing is in flight. */
    void (*free)(struct io_backend *backend);
};

/* Reports a failure through the setup's fallback. */
int io_uring_backend_new(const struct io_setup *setup, unsigned depth, struct io_backend **backend);

/* The backend has helper threads, unless the method is IO_INLINE. */
int io_threads_backend_new(const struct io_setup *setup, struct io_backend **backend);
