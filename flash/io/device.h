/* The interface through which all I/O reaches a file or block device, and each device's health: its
 * errors, its read latency and whether it has failed. Tests supply their own driver. */
#pragma once

#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/bytes.h"
#include "base/logger.h"

/* Writes are aligned to PAGE_BYTES. Reads are aligned to the device's read_alignment, which is no
 * larger. */
enum { PAGE_BYTES = 4096, MAX_DEVICES = 64 };

struct device;

/* Blocking calls, safe from any thread. Transfers return the bytes moved, which may be short, and
 * every call returns a negative errno on failure. */
struct device_driver {
    ssize_t (*read)(struct device *device, void *buffer, size_t size, uint64_t offset);
    ssize_t (*write)(struct device *device, const void *data, size_t size, uint64_t offset);

    /* Writes to the page cache. The bytes survive a crash of the process, but not a power cut. */
    ssize_t (*write_buffered)(struct device *device, const void *data, size_t size,
                              uint64_t offset);

    /* Tells the device that a range's contents are no longer needed. The range stays allocated.
     * Returns `size`. */
    ssize_t (*discard)(struct device *device, size_t size, uint64_t offset);

    /* Makes every finished write survive a power cut. */
    int (*sync)(struct device *device);

    /* Allocates the first `size` bytes, so that no write to them can run out of space. Sets an
     * error message on failure. */
    int (*reserve)(struct device *device, uint64_t size);

    /* Frees the device. With `undo`, a file that this open created is removed, and one that it
     * extended gets its old size back. */
    void (*close)(struct device *device, bool undo);
};

enum device_access {
    DEVICE_WRITE,  /* exclusive; the device must exist */
    DEVICE_CREATE, /* exclusive; creates a file, which must not exist */
    DEVICE_READ,   /* read-only; refused while a cache has it open */
    DEVICE_PEEK,   /* read-only, even while a cache has it open */
};

/* Opens a device, or sets an error message. -ENOENT: no such file. -EBUSY: it is mounted, or open
 * in a cache. */
typedef int device_opener(void *context, const char *path, enum device_access access,
                          struct device **device);

struct write_observer {
    void (*observe)(void *context, size_t device, uint64_t offset, uint64_t size);
    void *context;
};

struct device_observer {
    void (*on_write)(void *context, size_t device, uint64_t offset, uint64_t size, unsigned stream);
    void (*on_discard)(void *context, size_t device, uint64_t offset, uint64_t size);
    void *context;
};

/* The user's callbacks, as weir.h describes them. Each may be NULL. */
struct observers {
    struct write_observer writes;
    struct device_observer device;
};

struct device {
    /* Set by the driver. */
    const struct device_driver *driver;
    int ring_fd; /* for io_uring; -1 if there is none */
    uint64_t size;
    uint32_t read_alignment;
    bool direct;
    bool takes_discards;
    uint8_t write_streams; /* the placement handles that it has beside its default one */

    /* Set by the volume. */
    const char *path;
    unsigned position; /* in the `devices` option */
    const struct logger *logger;
    struct observers observers;

    atomic_bool failed; /* seq_cst; never cleared */
    atomic_bool stuck;  /* a request never completed, so the device must not be freed */

    /* Relaxed estimates, so an update that is lost in a race does no harm. Every read loads them,
     * and few reads store to them. */
    atomic_uint error_score;
    atomic_uint read_latency_ns; /* a running median; 0 before the first read */
    _Atomic uint64_t sampled_ns; /* when the last sampled read ended */
    atomic_uint seeding_reads;

    /* Relaxed counters. They change often, so they must not share a cache line with the above. */
    char padding[CACHE_LINE_BYTES];
    _Atomic uint64_t bytes_written;
    _Atomic uint64_t errors;
    atomic_uint bypassed_reads;
};

static inline bool device_is_usable(const struct device *device)
{
    return device && !device->failed;
}

/* Ends every message about a retired device. */
#define READMIT_ADVICE                                                                             \
    "once it works again, stop the cache and run `weir repair --readmit` on all of its devices"

/* Marks the device as failed, so that it is never used again. The first call logs the cause. */
void device_fail(struct device *device, const char *what, int error);

static inline void device_record_error(struct device *device)
{
    atomic_fetch_add_explicit(&device->errors, 1, memory_order_relaxed);
}

/* Records a read's result, and retires a device whose reads keep failing. */
void device_record_read(struct device *device, int result);

/* When a request reached the kernel, and the interval within which it finished. The interval is
 * long if the completion was collected late. */
struct io_timing {
    uint64_t issued_ns;
    uint64_t earliest_end_ns;
    uint64_t latest_end_ns;
};

/* Updates the device's read latency. A timing that may reflect a slow caller is ignored. */
void device_record_latency(struct device *device, struct io_timing timing);

/* Whether an error comes from the process or the kernel, and says nothing about the device. The
 * kernel cancels the requests of a thread that exits. */
static inline bool is_transient_error(ssize_t error)
{
    return error == -EINTR || error == -ECANCELED || error == -EAGAIN || error == -ENOMEM ||
           error == -ENOBUFS;
}

/* The pause between attempts while memory is short. */
enum { RETRY_PAUSE_NS = 1000000 };
void sleep_before_retry(void);

/* The write stream of the journal and the superblocks. The log's streams follow it. */
enum { METADATA_STREAM = 0 };

/* The kernel's write stream for one of ours. Metadata has the default, 0, to itself. The log's
 * streams take the others in turn, so that neighbouring TTL buckets stay apart even when there are
 * few. */
static inline uint8_t device_write_stream(const struct device *device, unsigned stream)
{
    if (stream == METADATA_STREAM || !device->write_streams)
        return 0;
    return (uint8_t)(1 + (stream - 1) % device->write_streams);
}

/* Reports a discard that is about to be issued to the observer. */
void device_record_discard(struct device *device, uint64_t offset, uint64_t size);

/* Counts a write that is about to be issued, and reports it to the observers. */
void device_record_stream_write(struct device *device, uint64_t offset, uint64_t size,
                                unsigned stream);

/* Counts a write of metadata. */
static inline void device_record_write(struct device *device, uint64_t offset, uint64_t size)
{
    device_record_stream_write(device, offset, size, METADATA_STREAM);
}

/* Writes all the bytes with write_buffered, or retires the device. After a transient error it
 * retries without limit. */
int device_write_buffered(struct device *device, const void *data, size_t size, uint64_t offset);

/* NULL is allowed. */
void device_close(struct device *device, bool undo);

/* A failed write is tried this often before its device is retired. */
enum { DEVICE_WRITE_ATTEMPTS = 3 };
