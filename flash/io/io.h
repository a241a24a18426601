/* I/O queues: reads, writes and syncs in flight, for one thread at a time.
 *
 * A queue finishes short transfers, retries what is worth retrying, keeps each device's health, and
 * gives up on a device that hangs. A request ends wholly done or with a negative errno.
 *
 * Only a device's own errors and silence count against it. Time in which the caller does not poll,
 * or the process does not run, is not silence. While memory is short, writes and syncs wait, and
 * reads fail with -ENOMEM. */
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
    struct shared_buffer
        *shared; /* that holds `buffer`; a read must have one, to outlive a timeout */

    /* Called from io_queue_poll only. `late` is called once, if `hedge_delay_ns` is set and passes.
     */
    void (*done)(struct io *io);
    void (*late)(struct io *io);
    uint64_t hedge_delay_ns;

    int result;
    struct io_request *io_request; /* the queue's; NULL once the request has ended */
};

struct io_queue;

/* `depth` is the usual number in flight, not a limit. A queue that cannot have a ring uses
 * IO_THREADS. */
int io_queue_new(const struct io_setup *setup, unsigned depth, struct io_queue **result);

/* Waits for what is in flight, unless its device hangs. NULL is allowed. */
void io_queue_free(struct io_queue *queue);

/* Whether io_queue_free would not wait. */
bool io_queue_is_idle(const struct io_queue *queue);

/* Takes over `other`, all of whose requests were given up. A later poll frees it once it is idle.
 */
void io_queue_adopt(struct io_queue *queue, struct io_queue *other);

/* Speeds up writes from this memory, if the locked-memory limit allows. */
void io_queue_register_memory(struct io_queue *queue, uint8_t *memory, size_t size);

/* Adds a request, which the next poll issues. Only a read can fail here, for lack of memory, and
 * then nothing is called. */
int io_queue_add(struct io_queue *queue, struct io *io);

/* Gives up a request, if it is still in flight: nothing is called, and `io` may be freed. */
void io_abandon(struct io *io);

/* Whether several requests to the device, given up or not, are still out past their patience. */
bool io_queue_is_unresponsive(const struct io_queue *queue, const struct device *device);

/* Issues what was added and makes the calls that are due, waiting up to `timeout_ns` for one.
 * It may return early. */
void io_queue_poll(struct io_queue *queue, uint64_t timeout_ns);

/* Runs requests to their ends, ignoring their callbacks. Returns the first failure. */
int io_queue_run(struct io_queue *queue, struct io *ios, unsigned count);

/* Returns a descriptor that is readable when a poll has work, or when a watched one is readable.
 * Not for IO_INLINE. */
int io_queue_fd(struct io_queue *queue);
int io_queue_watch(struct io_queue *queue, int fd);
