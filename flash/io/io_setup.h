/* The settings and types that I/O queues and their backends share. */
#pragma once

#include "flash/io/device.h"

enum io_method {
    IO_URING,
    IO_THREADS, /* pread and pwrite on helper threads */
    IO_INLINE,  /* pread and pwrite in the caller: the least latency, but nothing overlaps */
};

/* Makes a cache warn only once that it cannot make full use of io_uring. */
struct io_fallback {
    const struct logger *logger;
    atomic_bool reported; /* seq_cst */
};

/* What the queues of one cache share. */
struct io_setup {
    enum io_method method;
    uint64_t timeout_ns;
    struct device *const *devices; /* by position; NULL where missing */
    unsigned device_count;
    struct io_fallback *fallback; /* for IO_URING */
};

/* IO_DISCARD is not for a queue with the method IO_URING. */
enum io_kind { IO_READ, IO_WRITE, IO_SYNC, IO_DISCARD };

/* Returns 0 if this process may use io_uring for reads and writes, or else a negative errno. */
int io_probe_uring(void);
