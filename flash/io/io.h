/* An asynchronous queue of reads, writes and syncs, for use by one thread at a time.
 *
 * The queue continues short transfers, retries failed writes, records each device's health, and
 * times out a device that hangs. A request either completes in full or ends with a negative errno.
 *
 * Only a device's own errors and delays count against it. Time in which the caller does not poll,
 * or the process does not run, is not part of a timeout. While the kernel is short of memory,
 * writes and syncs wait, and reads fail with -ENOMEM. */
#pragma once

#include "base/shared_buffer.h"
#include "flash/io/io_setup.h"

struct io {
    enum io_kind kind;
    struct device *device;
    uint8_t *buffer;
    uint32_t size;
    uint64_t offset;
    uint8_t stream; /* of a write; see METADATA_STREAM */

    /* The allocation that holds `buffer`. A read must have one, because the kernel may still fill
     * it after the caller has given up. */
    struct shared_buffer *shared;

    /* Only io_queue_poll calls these. `late` is called once, if `hedge_delay_ns` is not 0 and the
     * request takes longer. */
    void (*done)(struct io *io);
    void (*late)(struct io *io);
    uint64_t hedge_delay_ns;
    void *context; /* for the callbacks */

    int result;
    struct io_request *io_request; /* set by the queue; NULL once the request has ended */
};

struct io_queue;

/* `depth` is the usual number in flight, not a limit. A queue that cannot have a ring uses
 * IO_THREADS. */
int io_queue_new(const struct io_setup *setup, unsigned depth, struct io_queue **result);

/* Waits for what is in flight, unless its device hangs. NULL is allowed. */
void io_queue_free(struct io_queue *queue);

/* Whether io_queue_free would not wait. */
bool io_queue_is_idle(const struct io_queue *queue);

/* Takes ownership of `other`, all of whose requests have been abandoned. A later poll frees it once
 * they have completed, so the caller need not wait for them. */
void io_queue_adopt(struct io_queue *queue, struct io_queue *other);

/* Registers memory with io_uring, which makes writes from it cheaper. It does nothing if the
 * locked-memory limit is too low. */
void io_queue_register_memory(struct io_queue *queue, uint8_t *memory, size_t size);

/* Adds a request, which the next poll submits. Only a read can fail here, for lack of memory, and
 * then its callbacks are not called. */
int io_queue_add(struct io_queue *queue, struct io *io);

/* Abandons a request, if it is still in flight. Its callbacks are not called, and `io` may be
 * freed. */
void io_abandon(struct io *io);

/* Whether several requests to the device, abandoned ones included, have outlasted their hedge delay
 * and are still in flight. */
bool io_queue_is_unresponsive(const struct io_queue *queue, const struct device *device);

/* Submits the added requests and calls the callbacks that are due. It waits up to `timeout_ns` for
 * a completion, and may return early. */
void io_queue_poll(struct io_queue *queue, uint64_t timeout_ns);

/* Polls until these requests have ended, and returns the first error. One that is all zeros counts
 * as ended. */
int io_queue_wait(struct io_queue *queue, const struct io *ios, unsigned count);

/* Submits requests and waits for all of them, without calling their callbacks. Returns the first
 * error. */
int io_queue_run(struct io_queue *queue, struct io *ios, unsigned count);

/* Returns a descriptor that is readable when a poll has work, or when a watched one is readable.
 * Not for IO_INLINE. */
int io_queue_fd(struct io_queue *queue);
int io_queue_watch(struct io_queue *queue, int fd);
