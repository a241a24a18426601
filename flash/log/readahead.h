/* A window on a segment, for reading in ascending order: one read serves many records.
 * Needs the log's lock. */
#pragma once

#include "flash/log/stripe_read.h"

enum { READAHEAD_BYTES = 128 << 10 };

/* Starts zeroed but for the first four. */
struct readahead {
    struct read_source source;
    struct io_queue *queue;
    const struct segment *segment;
    uint32_t least_bytes; /* of a read */

    struct shared_buffer *shared; /* unchecked, with zeros for what could not be read */
    uint32_t offset;
};

/* Points `bytes` at a span, which must lie within the segment, until the next call. */
int readahead_look(struct readahead *readahead, struct span span, const uint8_t **bytes);

/* Describes the record at a span, until the next call. -EBADMSG: it fails its checksum, though a
 * fetch of it alone might mend it. */
int readahead_record(struct readahead *readahead, struct span span, struct record *record);

/* Frees its bytes. It may be used again. */
void readahead_close(struct readahead *readahead);
