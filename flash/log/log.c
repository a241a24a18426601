#include "flash/log/log.h"

#include <stdlib.h>

#include "base/error.h"

enum { MAX_FLUSHING = DEVICE_WRITER_MAX_BUFFERS };

struct stream {
    struct segment *segment; /* NULL between two */
    uint32_t offset;         /* of the next byte */
    struct write_buffer *buffer;
    struct summary_builder summary;
};

struct log {
    struct log_config config;
    uint32_t summary_capacity;
    struct io_queue *queue;
    struct stream streams[LOG_MAX_STREAMS];
    struct segment *flushing[MAX_FLUSHING];
    unsigned flushing_count;
};

size_t log_stream_bytes(struct geometry geometry)
{
    return MIN(SUMMARY_MAX_BYTES, geometry.extent_bytes / 8);
}

int log_new(const struct log_config *config, struct log **result)
{
    struct log *log = calloc(1, sizeof *log);
    if (!log)
        return fail_no_memory();

    log->config = *config;
    log->summary_capacity = (uint32_t)log_stream_bytes(config->table->geometry);
    int rc = config->volume ? io_queue_new(&config->volume->io_setup, 8, &log->queue) : 0;
    for (unsigned i = 0; config->volume && rc == 0 && i < config->streams; i++) {
        log->streams[i].summary.bytes = malloc(log->summary_capacity);
        rc = log->streams[i].summary.bytes ? 0 : fail_no_memory();
    }
    if (rc < 0) {
        log_free(log);
        return rc;
    }

    *result = log;
    return 0;
}

void log_free(struct log *log)
{
    if (!log)
        return;

    for (unsigned i = 0; i < LOG_MAX_STREAMS; i++)
        free(log->streams[i].summary.bytes);
    io_queue_free(log->queue);
    free(log);
}

struct io_queue *log_queue(const struct log *log)
{
    return log->queue;
}

static uint8_t *memory_of(const struct log *log, const struct segment *segment)
{
    return log->config.memory + (size_t)segment->slot * log->config.table->geometry.extent_bytes;
}

static struct read_source source_of(const struct log *log)
{
    return (struct read_source){log->config.volume, log->config.writer, NULL};
}

static void report_change(const struct log *log, const struct segment *segment)
{
    log->config.observer.changed(log->config.observer.context, segment);
}

/* ---- Bytes into buffers ---- */

static void submit(struct log *log, struct stream *stream)
{
    struct write_buffer *buffer = stream->buffer;

    stream->buffer = NULL;
    if (buffer)
        stream->offset =
            device_writer_submit(log->config.writer, buffer, stream->offset - buffer->offset);
}

static void put(struct log *log, struct stream *stream, const void *data, uint32_t size,
                enum byte_kind kind)
{
    for (uint32_t done = 0; done < size;) {
        if (!stream->buffer)
            stream->buffer =
                device_writer_take(log->config.writer, stream->segment, stream->offset);

        struct write_buffer *buffer = stream->buffer;
        uint32_t left = buffer->end - stream->offset;
        uint32_t step = MIN(size - done, left);

        memcpy(buffer->bytes + (stream->offset - buffer->offset), (const uint8_t *)data + done,
               step);
        buffer->kinds[kind] += step;
        stream->offset += step;
        done += step;
        if (step == left)
            submit(log, stream);
    }
}

/* Readers may look at anything below `appended`. */
static void publish(struct stream *stream)
{
    atomic_store_explicit(&stream->segment->appended, stream->offset, memory_order_release);
}

static struct span put_record(struct log *log, struct stream *stream, const struct record *record,
                              enum byte_kind kind)
{
    static const uint8_t zeros[RECORD_ALIGNMENT];
    struct span span = {stream->offset, RECORD_CHECKSUM_BYTES + record_size(record)};
    struct record_position position = {stream->segment->sequence, span.offset};
    uint64_t front[] = {record_checksum(record, &log->config.env->secret, position),
                        record_header(record)};
    enum byte_kind framing = kind == BYTES_VALUE ? BYTES_HEADER : kind;

    put(log, stream, front, sizeof front, framing);
    put(log, stream, record->key, record->key_size, kind);
    put(log, stream, record->value, record->value_size,
        record->kind == RECORD_MANIFEST ? framing : kind);
    put(log, stream, zeros, span.offset + span.size - stream->offset, BYTES_PADDING);
    publish(stream);
    if (stream->buffer)
        prefetch_to_write(stream->buffer->bytes + (stream->offset - stream->buffer->offset),
                          MIN(span.size, stream->buffer->end - stream->offset));
    return span;
}

static void put_summary(struct log *log, struct stream *stream)
{
    struct record record = {
        .kind = RECORD_SUMMARY, .value = stream->summary.bytes, .value_size = stream->summary.size};

    if (record.value_size)
        stream->segment->summary = put_record(log, stream, &record, BYTES_SUMMARY);
    stream->summary.size = 0;
}

static void flush_stream(struct log *log, struct stream *stream)
{
    put_summary(log, stream);
    submit(log, stream);
    publish(stream);
}

/* ---- Segments ---- */

static bool is_written(const struct segment *segment)
{
    return segment->written >= segment->appended;
}

static void commit_segment(struct log *log, struct segment *segment)
{
    if (segment->state == SEGMENT_FLUSHING)
        segment->state = SEGMENT_SEALED;
    segment->written_summary = segment->summary;

    /* A description after its retirement would bring it back, with the records that died since. */
    if (!segment->reclaiming)
        journal_describe(log->config.journal, ENTRY_SEGMENT, segment);
}

/* A summary that the journal names before it is written could outlive a crash without the records
 * that it lists. */
void log_commit_written(struct log *log)
{
    unsigned unsettled = 0;

    for (unsigned i = 0; i < log->flushing_count; i++) {
        if (is_written(log->flushing[i]))
            commit_segment(log, log->flushing[i]);
        else
            log->flushing[unsettled++] = log->flushing[i];
    }
    log->flushing_count = unsettled;

    for (unsigned i = 0; i < log->config.streams; i++) {
        struct segment *segment = log->streams[i].segment;

        if (segment && segment->summary.offset != segment->written_summary.offset &&
            is_written(segment))
            commit_segment(log, segment);
    }
}

void log_seal(struct log *log, struct segment *segment)
{
    if (segment->state != SEGMENT_OPEN)
        return;

    struct stream *stream = &log->streams[segment->stream];
    if (log->config.volume) {
        if (log->flushing_count == MAX_FLUSHING)
            device_writer_drain(log->config.writer);
        log_commit_written(log);
        flush_stream(log, stream);
        log->flushing[log->flushing_count++] = segment;
    }

    stream->segment = NULL;
    segment->state = log->config.volume ? SEGMENT_FLUSHING : SEGMENT_SEALED;
    segment->seal_order = log->config.table->last_sequence;
    segment->seal_time = clock_now(&log->config.env->clock);
    segment_table_enqueue(log->config.table, segment);
    report_change(log, segment);
}

void log_finish(struct log *log, struct segment *segment)
{
    log_seal(log, segment);
    device_writer_drain(log->config.writer);
    log_commit_written(log);
}

static int open_segment(struct log *log, unsigned stream_number, unsigned spare_segments)
{
    struct stream *stream = &log->streams[stream_number];

    if (log->config.volume && !volume_usable(log->config.volume))
        return -ENODEV;
    if (spare_segments && segment_table_room(log->config.table) <= spare_segments)
        return -ENOSPC;

    stream->segment = segment_table_open(log->config.table);
    if (!stream->segment)
        return -ENOSPC;

    stream->offset = 0;
    stream->segment->fragment_refs = 0;
    stream->segment->stream = (uint8_t)stream_number;
    stream->segment->journal_since = journal_position(log->config.journal);
    journal_describe(log->config.journal, ENTRY_OPEN, stream->segment);
    (void)journal_commit(log->config.journal);
    report_change(log, stream->segment);
    return 0;
}

uint32_t log_room(const struct log *log, unsigned stream_number)
{
    const struct stream *stream = &log->streams[stream_number];
    uint32_t taken = stream->offset;

    /* Its own seal, and the summary that is going to list it. */
    if (log->config.volume)
        taken += 2 * RECORD_CHECKSUM_BYTES +
                 record_bytes(0, MAX(stream->summary.size, SUMMARY_HEADER_BYTES) +
                                     SUMMARY_MAX_ENTRY_BYTES);

    uint32_t capacity = segment_table_capacity(log->config.table, stream->segment);
    return capacity > taken ? capacity - taken : 0;
}

int log_prepare(struct log *log, unsigned stream_number, uint32_t size, unsigned spare_segments)
{
    struct stream *stream = &log->streams[stream_number];

    if (stream->summary.size + SUMMARY_MAX_ENTRY_BYTES > log->summary_capacity &&
        stream->summary.size)
        put_summary(log, stream);
    if (stream->segment && (size > log_room(log, stream_number) ||
                            stream->segment->records >= log->config.max_records))
        log_seal(log, stream->segment);

    int rc = stream->segment ? 0 : open_segment(log, stream_number, spare_segments);

    /* The caller may hold an index lock while it appends, so most of the waiting is done here. */
    if (rc == 0 && log->config.volume &&
        (!stream->buffer || stream->offset + RECORD_CHECKSUM_BYTES + size > stream->buffer->end))
        device_writer_wait_for_buffer(log->config.writer);
    return rc;
}

static struct appended append(struct log *log, unsigned stream_number, const struct record *record,
                              enum byte_kind kind)
{
    struct stream *stream = &log->streams[stream_number];
    struct segment *segment = stream->segment;
    struct span span = {stream->offset, record_size(record)};
    uint32_t expiry = record->expiry ? record->expiry : NEVER_EXPIRES;

    if (expiry > segment->expiry)
        segment->expiry = expiry;

    if (log->config.volume) {
        span = put_record(log, stream, record, kind);
        summary_add(&stream->summary, segment->summary, record, span);
    } else {
        record_write(record, memory_of(log, segment) + span.offset);
        stream->offset += span.size;
        publish(stream);
    }

    if (record_has_key(record->kind)) {
        segment->records++;
        segment->smallest_record = MIN(segment->smallest_record, span.size);
    } else {
        segment->has_fragments = true;
    }
    return (struct appended){segment, span};
}

struct appended log_append(struct log *log, unsigned stream_number, const struct record *record)
{
    return append(log, stream_number, record, BYTES_VALUE);
}

struct appended log_reinsert(struct log *log, unsigned stream_number, const struct record *record)
{
    return append(log, stream_number, record, BYTES_REINSERTED);
}

void log_flush(struct log *log)
{
    for (unsigned i = 0; log->config.volume && i < log->config.streams; i++) {
        if (log->streams[i].segment)
            flush_stream(log, &log->streams[i]);
    }
}

void log_resume(struct log *log, struct segment *segment)
{
    struct segment_table *table = log->config.table;
    uint32_t stripe_bytes =
        segment->ec.data == 1 ? PAGE_BYTES : (uint32_t)segment->ec.data * CHUNK_BYTES;

    if (segment->stream >= log->config.streams || log->streams[segment->stream].segment ||
        segment->has_unsummarized || segment_table_lost_chunks(table, segment) ||
        segment->appended % stripe_bytes)
        return;

    segment_table_dequeue(table, segment);
    segment->state = SEGMENT_OPEN;
    log->streams[segment->stream].segment = segment;
    log->streams[segment->stream].offset = segment->appended;
    journal_describe(log->config.journal, ENTRY_SEGMENT, segment);
}

struct segment *log_oldest(const struct log *log)
{
    struct segment *oldest = log->config.table->oldest;

    for (unsigned i = 0; !log->config.table->oldest && i < log->config.streams; i++) {
        struct segment *segment = log->streams[i].segment;

        if (segment && (!oldest || segment->sequence < oldest->sequence))
            oldest = segment;
    }
    return oldest;
}

int log_iterate(struct log *log, const struct segment *segment, record_visitor *visit,
                void *context)
{
    struct segment_iterator iterator = {
        .source = source_of(log), .queue = log->queue, .visit = visit, .context = context};

    if (log->config.volume)
        return segment_iterate(
            &iterator, segment,
            segment->state == SEGMENT_OPEN ? &log->streams[segment->stream].summary : NULL);

    segment_iterate_memory(&iterator, &log->config.env->secret, memory_of(log, segment),
                           segment->appended);
    return 0;
}

int log_read(struct log *log, const struct segment *segment, struct span span,
             struct stripe_read *stripe_read)
{
    return stripe_read_run(stripe_read, source_of(log), READ_FOR_MAINTENANCE, segment, span,
                           log->queue);
}

struct readahead log_readahead(const struct log *log, const struct segment *segment)
{
    return (struct readahead){source_of(log), log->queue, segment, .least_bytes = READAHEAD_BYTES};
}

static void forget_flushing(struct log *log, const struct segment *segment)
{
    for (unsigned i = 0; i < log->flushing_count; i++) {
        if (log->flushing[i] == segment)
            log->flushing[i] = log->flushing[--log->flushing_count];
    }
}

void log_release(struct log *log, struct segment *segment)
{
    struct stream *stream = segment->state == SEGMENT_OPEN ? &log->streams[segment->stream] : NULL;

    /* The writer must be done with the segment before its slot and extents pass to another. */
    if (log->config.volume && segment->state != SEGMENT_SEALED) {
        forget_flushing(log, segment);
        device_writer_drain(log->config.writer);
    } else if (log->config.volume) {
        device_writer_wait_for_segment(log->config.writer, segment);
    }

    segment->sequence = 0;
    grace_wait(&log->config.env->grace);

    if (!stream) {
        segment_table_dequeue(log->config.table, segment);
    } else {
        if (stream->buffer)
            device_writer_discard(log->config.writer, stream->buffer);
        *stream = (struct stream){.summary.bytes = stream->summary.bytes};
    }
    segment_table_release(log->config.table, segment);
    report_change(log, segment);
}
