/* Reads a range of a segment from its write buffers and its devices, using parity where needed.
 *
 * If a chunk is lost, unreadable or much slower than usual, the same range of the stripe's other
 * chunks is read and the chunk is reconstructed. If a record fails its checksum, each chunk in turn
 * is assumed to be the damaged one and is reconstructed, until the checksum passes.
 *
 * The read does not pin the segment. If the segment is reused meanwhile, the checksum fails,
 * because it covers the segment's sequence number. */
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
    READ_FOR_GET,         /* one verified record; the span's size is an upper bound */
    READ_FOR_MAINTENANCE, /* like READ_FOR_GET, but counted as upkeep_reads */
    READ_FOR_SCAN,        /* unverified bytes, with zeros for what cannot be read */
};

struct chunk_read {
    struct io io;
    struct stripe_read *stripe_read;
    struct read_part *part;
    bool started;
};

/* The part of a read that lies in one chunk. */
struct read_part {
    uint32_t at; /* its offset in the read's buffer */
    uint32_t size;
    uint32_t column; /* its offset in the extent */
    unsigned chunk;
    uint64_t hedge_delay_ns;
    struct chunk_read own;
    struct chunk_read *others; /* by chunk; NULL until they are needed */
};

struct stripe_read {
    /* The result. -ENOENT: the segment is gone. -EBADMSG: the record is damaged. -EIO: too many
     * chunks are lost. -ENOMEM: out of memory. On success the caller owns `shared`, whose data
     * starts at the span. */
    int result;
    struct shared_buffer *shared;
    struct record record;
    bool read_devices;

    struct read_source source;
    enum read_purpose purpose;
    const struct segment *segment;
    struct record_position position;
    uint32_t size;
    uint32_t lead; /* bytes in the buffer before the span */
    struct ec_params ec;
    bool checksum_failed;
    struct io_queue *queue;
    void (*done)(struct stripe_read *stripe_read);
    unsigned part_count;
    struct read_part parts[STRIPE_READ_MAX_PARTS];
    uint32_t extents[MAX_CHUNKS];
};

/* The first step, which must run in a grace section. It copies the bytes that are still in write
 * buffers. Returns 0, after which stripe_read_start must follow, or an error. */
int stripe_read_plan(struct stripe_read *stripe_read, struct read_source source,
                     enum read_purpose purpose, const struct segment *segment, struct span span);

/* The second step. It calls `done` with the result, from this call or from a poll of `queue`. The
 * queue may be NULL if `read_devices` is false. */
void stripe_read_start(struct stripe_read *stripe_read, struct io_queue *queue,
                       void (*done)(struct stripe_read *stripe_read));

/* Runs both steps, waits for the result and returns it. The caller must keep the segment from being
 * freed. */
int stripe_read_run(struct stripe_read *stripe_read, struct read_source source,
                    enum read_purpose purpose, const struct segment *segment, struct span span,
                    struct io_queue *queue);
