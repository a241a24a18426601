#include "flash/log/stream.h"

static void submit(struct stream *stream)
{
    struct write_buffer *buffer = stream->buffer;

    stream->buffer = NULL;
    if (buffer)
        stream->offset =
            device_writer_submit(stream->context->writer, buffer, stream->offset - buffer->offset);
}

static void put(struct stream *stream, const void *data, uint32_t size, enum byte_kind kind)
{
    struct stream_context *context = stream->context;

    for (uint32_t done = 0; done < size;) {
        if (!stream->buffer)
            stream->buffer = device_writer_take(context->writer, &context->reserved_buffers,
                                                stream->segment, stream->offset);

        struct write_buffer *buffer = stream->buffer;
        uint32_t left = buffer->end - stream->offset;
        uint32_t step = MIN(size - done, left);

        memcpy(buffer->bytes + (stream->offset - buffer->offset), (const uint8_t *)data + done,
               step);
        buffer->kinds[kind] += step;
        stream->offset += step;
        done += step;
        if (step == left)
            submit(stream);
    }
}

/* Readers may look at anything below `appended`. */
static void publish(struct stream *stream)
{
    atomic_store_explicit(&stream->segment->appended, stream->offset, memory_order_release);
}

static struct span put_record(struct stream *stream, const struct record *record,
                              enum byte_kind kind)
{
    static const uint8_t zeros[RECORD_ALIGNMENT];
    struct span span = {stream->offset, RECORD_CHECKSUM_BYTES + record_size(record)};
    struct record_position position = {stream->segment->sequence, span.offset};
    uint64_t front[] = {record_checksum(record, stream->context->secret, position),
                        record_header(record)};
    enum byte_kind framing = kind == BYTES_VALUE ? BYTES_HEADER : kind;

    put(stream, front, sizeof front, framing);
    put(stream, record->key, record->key_size, kind);
    put(stream, record->value, record->value_size,
        record->kind == RECORD_MANIFEST ? framing : kind);
    put(stream, zeros, span.offset + span.size - stream->offset, BYTES_PADDING);
    publish(stream);
    if (stream->buffer)
        prefetch_to_write(stream->buffer->bytes + (stream->offset - stream->buffer->offset),
                          MIN(span.size, stream->buffer->end - stream->offset));
    return span;
}

static void put_summary(struct stream *stream)
{
    struct record record = {
        .kind = RECORD_SUMMARY, .value = stream->summary.bytes, .value_size = stream->summary.size};

    if (record.value_size)
        stream->segment->summary = put_record(stream, &record, BYTES_SUMMARY);
    stream->summary.size = 0;
}

void stream_flush(struct stream *stream)
{
    put_summary(stream);
    submit(stream);
    publish(stream);
}

void stream_make_summary_room(struct stream *stream)
{
    if (stream->summary.size + SUMMARY_MAX_ENTRY_BYTES > stream->context->summary_capacity)
        put_summary(stream);
}

uint32_t stream_room(const struct stream *stream)
{
    uint32_t capacity = segment_table_capacity(stream->context->table, stream->segment);
    uint32_t taken = stream->offset;

    /* The record needs a checksum, and the summary that is going to list it must fit after it. */
    if (stream->context->writer)
        taken += 2 * RECORD_CHECKSUM_BYTES +
                 record_bytes(0, MAX(stream->summary.size, SUMMARY_HEADER_BYTES) +
                                     SUMMARY_MAX_ENTRY_BYTES);
    return capacity > taken ? capacity - taken : 0;
}

void stream_reserve(struct stream *stream, uint32_t size)
{
    struct stream_context *context = stream->context;
    uint32_t left = stream->buffer ? stream->buffer->end - stream->offset : 0;

    if (!context->writer || RECORD_CHECKSUM_BYTES + size <= left)
        return;

    device_writer_throttle(context->writer, stream->segment);

    uint32_t span = device_writer_span(context->writer, stream->segment);
    unsigned wanted =
        MIN((RECORD_CHECKSUM_BYTES + size - left + span - 1) / span, context->max_reserved_buffers);
    if (context->reserved_buffers < wanted)
        device_writer_reserve(context->writer, &context->reserved_buffers, wanted);
}

struct span stream_append(struct stream *stream, const struct record *record, enum byte_kind kind)
{
    struct span span = {stream->offset, record_size(record)};

    if (stream->context->writer) {
        span = put_record(stream, record, kind);
        summary_add(&stream->summary, stream->segment->summary, record, span);
    } else {
        record_write(record, arena_memory(stream->context->table->arena, stream->segment->slot) +
                                 span.offset);
        stream->offset += span.size;
        publish(stream);
    }
    return span;
}
