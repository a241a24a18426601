/* The writer: a fixed pool of write buffers, and the thread that codes and writes them.
 *
 * A buffer is one row of a segment: a chunk for each data extent, to which the thread adds the
 * parity chunks. A row is written once, whole. The thread is the cache's own, because the kernel
 * cancels the requests of a thread that exits. When the devices are slow, the pool runs dry and
 * appends wait: memory never grows. */
#pragma once

#include <sys/queue.h>

#include "flash/format/segment.h"
#include "flash/volume/volume.h"

enum { DEVICE_WRITER_MAX_BUFFERS = 1024 };

/* What a buffer's bytes are, for the statistics. */
enum byte_kind {
    BYTES_VALUE,
    BYTES_HEADER,
    BYTES_SUMMARY,
    BYTES_PADDING,
    BYTES_REINSERTED,
    BYTE_KINDS
};

struct write_buffer {
    uint8_t *bytes;
    uint32_t kinds[BYTE_KINDS];

    /* Which bytes of which segment it holds, for readers; seq_cst. */
    _Atomic(struct segment *) segment;
    _Atomic uint32_t offset;
    _Atomic uint32_t end;

    /* The writer's. */
    struct io *ios;
    STAILQ_ENTRY(write_buffer) link;
};

struct device_writer;

/* `block_bytes` is the size of a write when K is 1; wider stripes write CHUNK_BYTES. */
size_t device_writer_buffer_bytes(struct ec_params ec, uint32_t block_bytes);

int device_writer_new(struct volume *volume, unsigned buffers, uint32_t block_bytes,
                      struct device_writer **result);

/* Finishes what was submitted. NULL is allowed. */
void device_writer_free(struct device_writer *writer);

/* Changes how many buffers the caller has reserved, from `*reserved` to `wanted`. It waits for them
 * with none reserved, so that two callers cannot block each other. */
void device_writer_reserve(struct device_writer *writer, unsigned *reserved, unsigned wanted);

/* Takes a reserved buffer, or else waits for a free one, and sets it to hold the stripe of
 * `segment` that starts at `offset`. */
struct write_buffer *device_writer_take(struct device_writer *writer, unsigned *reserved,
                                        struct segment *segment, uint32_t offset);

/* The bytes of a segment that one buffer holds, at least. */
uint32_t device_writer_span(const struct device_writer *writer, const struct segment *segment);

/* Pads the first `size` bytes as far as the code requires, has them written, and returns the offset
 * at which the segment goes on. */
uint32_t device_writer_submit(struct device_writer *writer, struct write_buffer *buffer,
                              uint32_t size);

/* Waits until all that has been submitted is written. */
void device_writer_drain(struct device_writer *writer);

/* Waits until no buffer names a segment that has none left to submit. A buffer does so for a while
 * after it is written, and a reader would take its bytes for those of the slot's next segment. */
void device_writer_wait_for_segment(struct device_writer *writer, const struct segment *segment);

/* Copies appended bytes that lie beyond the `written` which the caller read in its present grace
 * period. */
void device_writer_copy(struct device_writer *writer, const struct segment *segment,
                        uint32_t offset, uint32_t size, uint8_t *destination);
