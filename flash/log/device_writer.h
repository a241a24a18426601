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

enum { WRITER_MAX_BUFFERS = 32 };

/* What a buffer's bytes are, for the statistics. */
enum byte_kind {
    BYTES_VALUE,
    BYTES_HEADER,
    BYTES_SUMMARY,
    BYTES_PADDING,
    BYTES_CARRIED,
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

struct writer;

/* `block_bytes` is the size of a write when K is 1; wider stripes write CHUNK_BYTES. */
size_t writer_buffer_bytes(struct code code, uint32_t block_bytes);

int writer_new(struct volume *volume, unsigned buffers, uint32_t block_bytes,
               struct writer **result);

/* Finishes what was submitted. NULL is allowed. */
void writer_free(struct writer *writer);

/* Waits for a buffer, and sets it to hold the row of `segment` that starts at `offset`. */
struct write_buffer *writer_take(struct writer *writer, struct segment *segment, uint32_t offset);

/* Waits until writer_take would not have to. */
void writer_wait_for_buffer(struct writer *writer);

/* Pads the first `size` bytes as far as the code requires, has them written, and returns the offset
 * at which the segment goes on. */
uint32_t writer_submit(struct writer *writer, struct write_buffer *buffer, uint32_t size);

/* Takes back a buffer unwritten, once no reader can reach its segment. */
void writer_discard(struct writer *writer, struct write_buffer *buffer);

/* Waits until all that has been submitted is written. */
void writer_drain(struct writer *writer);

/* Waits until no buffer names a segment that has none left to submit. A buffer does so for a while
 * after it is written, and a reader would take its bytes for those of the slot's next segment. */
void writer_wait_for_segment(struct writer *writer, const struct segment *segment);

/* Copies appended bytes that lie beyond the `written` which the caller read in its present grace
 * period. */
void writer_copy(struct writer *writer, const struct segment *segment, uint32_t offset,
                 uint32_t size, uint8_t *destination);
