/* A fixed pool of write buffers, and the threads that add parity to them and write them to the
 * devices.
 *
 * A buffer is one stripe of a segment, and is written once, whole. There is one thread for every
 * three devices. Writes complete in order within a segment, but segments do not wait for each
 * other. When the devices are slow, appends wait for a buffer, so memory never grows.
 *
 * Callers do not submit writes themselves, because the kernel cancels the requests of a thread that
 * exits. */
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

enum buffer_state {
    BUFFER_SUBMITTED,
    BUFFER_COMPLETED, /* on the devices, but an earlier buffer of its segment may not be */
    BUFFER_WRITTEN,   /* below its segment's `written`, and about to be freed */
};

struct write_buffer {
    uint8_t *bytes;
    uint32_t kinds[BYTE_KINDS];

    /* Which bytes of which segment it holds, for readers; seq_cst. */
    _Atomic(struct segment *) segment;
    _Atomic uint32_t offset;
    _Atomic uint32_t end;

    /* These belong to whoever has the buffer in a list. */
    struct io *ios;
    STAILQ_ENTRY(write_buffer) link;

    /* Under the writer's lock, from its submission on. */
    enum buffer_state state;
    bool has_predecessor;           /* an earlier buffer of its segment is not yet written */
    struct write_buffer *successor; /* its segment's next buffer, if that has been submitted */
    uint64_t number;                /* counts submissions */
    uint64_t members;               /* a mask of those that it is written to */
    TAILQ_ENTRY(write_buffer) in_flight;
};

struct device_writer;

/* `block_bytes` is the size of a write when K is 1; wider stripes write CHUNK_BYTES. */
size_t device_writer_buffer_bytes(struct ec_params ec, uint32_t block_bytes);

/* `spare_buffers` of the buffers are not needed by open streams, and so are free to be in flight.
 */
int device_writer_new(struct volume *volume, unsigned buffers, unsigned spare_buffers,
                      uint32_t block_bytes, struct device_writer **result);

/* Finishes what was submitted. NULL is allowed. */
void device_writer_free(struct device_writer *writer);

/* Waits while one of a segment's devices has three quarters of the spare buffers in flight. Call it
 * before reserving buffers, so that a slow device leaves some for the segments on other devices. */
void device_writer_throttle(struct device_writer *writer, const struct segment *segment);

/* Changes how many buffers the caller has reserved, from `*reserved` to `wanted`. It waits for them
 * with none reserved, so that two callers cannot block each other. */
void device_writer_reserve(struct device_writer *writer, unsigned *reserved, unsigned wanted);

/* Takes a reserved buffer, or else waits for a free one, and sets it to hold the stripe of
 * `segment` that starts at `offset`. */
struct write_buffer *device_writer_take(struct device_writer *writer, unsigned *reserved,
                                        struct segment *segment, uint32_t offset);

/* The bytes of a segment that one buffer holds, at least. */
uint32_t device_writer_span(const struct device_writer *writer, const struct segment *segment);

/* Pads the first `size` bytes to a whole stripe, or to a page when K is 1, and submits them.
 * Returns the offset at which the segment goes on. */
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
