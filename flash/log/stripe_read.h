/* Fetches bytes of a segment, from its write buffers and its devices.
 *
 * Where a chunk is lost, unreadable or much slower than usual, the same columns of the other chunks
 * are read and it is rebuilt from them. Where a record fails its checksum, each chunk in turn is
 * taken for the damaged one. Nothing is pinned: if the segment is reused meanwhile, the checksum,
 * which covers its sequence number, fails. */
#pragma once

#include "base/record.h"
#include "flash/log/device_writer.h"

enum {
    STRIPE_READ_MAX_BYTES = 1 << 20,
    STRIPE_READ_MAX_PARTS = STRIPE_READ_MAX_BYTES / CHUNK_BYTES + 2
};

struct read_source {
    struct volume *volume;
    struct device_writer *writer; /* may be NULL when nothing is being written */
    struct buffer_pool *pool;     /* may be NULL */
};

enum read_purpose {
    READ_FOR_GET,         /* a record, of which the span's size is an upper bound */
    READ_FOR_MAINTENANCE, /* the same, counted apart */
    READ_FOR_SCAN,        /* unchecked bytes, with zeros for what cannot be had */
};

struct chunk_read {
    struct io io;
    struct stripe_read *stripe_read;
    struct read_part *part;
    bool started;
};

/* The part of a fetch that lies in one chunk. */
struct read_part {
    uint32_t at; /* in the fetch's block */
    uint32_t size;
    uint32_t column; /* its offset in the extent */
    unsigned chunk;
    uint64_t hedge_delay_ns;
    struct chunk_read own;
    struct chunk_read *others; /* by chunk; NULL until they are needed */
};

struct stripe_read {
    /* The outcome. -ENOENT: the segment is gone. -EBADMSG: damaged. -EIO: lost. -ENOMEM.
     * On success the caller owns `block`, whose data starts at the span. */
    int result;
    struct shared_buffer *shared;
    struct record record;
    bool read_devices;

    struct read_source source;
    enum read_purpose purpose;
    const struct segment *segment;
    struct record_position position;
    uint32_t size;
    uint32_t lead; /* bytes in the block before the span */
    struct ec_params ec;
    bool checksum_failed;
    struct io_queue *queue;
    void (*done)(struct stripe_read *stripe_read);
    unsigned part_count;
    struct read_part parts[STRIPE_READ_MAX_PARTS];
    uint32_t extents[MAX_CHUNKS];
};

/* The first step, within a grace period: copies what is still in buffers.
 * Returns 0, after which stripe_read_start must follow, or the outcome. */
int stripe_read_plan(struct stripe_read *stripe_read, struct read_source source,
                     enum read_purpose purpose, const struct segment *segment, struct span span);

/* Calls `done` with the outcome, from this call or from a poll of `queue`. The queue may be NULL if
 * `read_devices` is false. */
void stripe_read_start(struct stripe_read *stripe_read, struct io_queue *queue,
                       void (*done)(struct stripe_read *stripe_read));

/* Both steps, under the log's lock: waits for the outcome, and returns it. */
int stripe_read_run(struct stripe_read *stripe_read, struct read_source source,
                    enum read_purpose purpose, const struct segment *segment, struct span span,
                    struct io_queue *queue);
