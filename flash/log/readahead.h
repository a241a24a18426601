/* A read-ahead buffer for going through a segment in ascending order, so that one read serves many
 * records. The caller must keep the segment from being freed. */
#pragma once

#include "flash/log/stripe_read.h"

enum { READAHEAD_BYTES = 128 << 10 };

/* Set the first four fields, and zero the rest. */
struct readahead {
    struct read_source source;
    struct io_queue *queue;
    const struct segment *segment;
    uint32_t least_bytes; /* the smallest read to make */

    struct shared_buffer *shared; /* unverified, with zeros for what could not be read */
    uint32_t offset;
};

/* Points `bytes` at a span, which must lie within the segment. It is valid until the next call. */
int readahead_look(struct readahead *readahead, struct span span, const uint8_t **bytes);

/* Parses and verifies the record at a span. It is valid until the next call. -EBADMSG: it fails its
 * checksum, although a stripe_read of just that record may reconstruct it from parity. */
int readahead_record(struct readahead *readahead, struct span span, struct record *record);

/* Frees the buffer. The struct may be used again. */
void readahead_close(struct readahead *readahead);
