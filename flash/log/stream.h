/* A stream turns records into the bytes of its open segment: in write buffers, with checksums and
 * summaries, or for a log in DRAM in the segment's own memory. One thread at a time. */
#pragma once

#include "flash/format/summary.h"
#include "flash/log/device_writer.h"
#include "flash/log/segment_table.h"

/* What the streams of one partition share. */
struct stream_context {
    struct segment_table *table;
    const struct secret *secret;
    struct device_writer *writer; /* NULL in DRAM */
    uint32_t summary_capacity;
    unsigned max_reserved_buffers;
    unsigned reserved_buffers;
};

struct stream {
    struct stream_context *context;
    struct segment *segment; /* NULL between two */
    uint32_t offset;         /* of the next byte */
    struct write_buffer *buffer;
    struct summary_builder summary;
};

/* Appends the pending summary if it cannot list another record. */
void stream_make_summary_room(struct stream *stream);

/* The largest record_size that still fits the segment. */
uint32_t stream_room(const struct stream *stream);

/* Waits until a record of this record_size can be appended without waiting for a write buffer. */
void stream_reserve(struct stream *stream, uint32_t size);

/* Appends a record that fits, and returns where it lies. */
struct span stream_append(struct stream *stream, const struct record *record, enum byte_kind kind);

/* Appends the pending summary, and submits the write buffer. */
void stream_flush(struct stream *stream);
