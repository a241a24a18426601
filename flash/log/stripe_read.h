/* Fetches bytes of a segment, from its write buffers and its devices.
 *
 * Where a chunk is lost, unreadable or much slower than usual, the same columns of the other chunks
 * are read and it is rebuilt from them. Where a record fails its checksum, each chunk in turn is
 * taken for the damaged one. Nothing is pinned: if the segment is reused meanwhile, the checksum,
 * which covers its sequence number, fails. */
#pragma once

#include "base/record.h"
#include "flash/log/device_writer.h"

enum { FETCH_MAX_BYTES = 1 << 20, FETCH_MAX_FRAGMENTS = FETCH_MAX_BYTES / CHUNK_BYTES + 2 };

struct fetch_source {
    struct volume *volume;
    struct writer *writer;   /* may be NULL when nothing is being written */
    struct block_pool *pool; /* may be NULL */
};

enum fetch_purpose {
    FETCH_FOR_GET,    /* a record, of which the span's size is an upper bound */
    FETCH_FOR_UPKEEP, /* the same, counted apart */
    FETCH_FOR_SCAN,   /* unchecked bytes, with zeros for what cannot be had */
};

struct chunk_read {
    struct io io;
    struct fetch *fetch;
    struct fragment *fragment;
    bool started;
};

/* The part of a fetch that lies in one chunk. */
struct fragment {
    uint32_t at; /* in the fetch's block */
    uint32_t size;
    uint32_t column; /* its offset in the extent */
    unsigned chunk;
    uint64_t patience_ns;
    struct chunk_read own;
    struct chunk_read *others; /* by chunk; NULL until they are needed */
};

struct fetch {
    /* The outcome. -ENOENT: the segment is gone. -EBADMSG: damaged. -EIO: lost. -ENOMEM.
     * On success the caller owns `block`, whose data starts at the span. */
    int result;
    struct block *block;
    struct record record;
    bool read_devices;

    struct fetch_source source;
    enum fetch_purpose purpose;
    const struct segment *segment;
    struct record_position position;
    uint32_t size;
    uint32_t lead; /* bytes in the block before the span */
    struct code code;
    bool suspicious;
    struct io_queue *queue;
    void (*done)(struct fetch *fetch);
    unsigned fragment_count;
    struct fragment fragments[FETCH_MAX_FRAGMENTS];
    uint32_t extents[MAX_CHUNKS];
};

/* The first step, within a grace period: copies what is still in buffers.
 * Returns 0, after which fetch_start must follow, or the outcome. */
int fetch_plan(struct fetch *fetch, struct fetch_source source, enum fetch_purpose purpose,
               const struct segment *segment, struct span span);

/* Calls `done` with the outcome, from this call or from a poll of `queue`. The queue may be NULL if
 * `read_devices` is false. */
void fetch_start(struct fetch *fetch, struct io_queue *queue, void (*done)(struct fetch *fetch));

/* Both steps, under the log's lock: waits for the outcome, and returns it. */
int fetch_run(struct fetch *fetch, struct fetch_source source, enum fetch_purpose purpose,
              const struct segment *segment, struct span span, struct io_queue *queue);
