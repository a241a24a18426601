#include "flash/log/log.h"

#include <stdlib.h>

#include "base/error.h"
#include "flash/log/stream.h"

enum { READ_QUEUE_DEPTH = 16 };

struct log_partition {
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
    struct log *log;
    struct stream_context context;
    struct stream streams[LOG_MAX_STREAMS];
};

struct log {
    /* Constant. */
    struct log_config config;
    struct log_partition *partitions;

    /* These belong to the thread that may free segments. */
    struct io_queue *queue;
    uint8_t *viewed_summary;

    pthread_mutex_t table_lock;

    /* Under the table lock. No sealed segment that is older than this one is still flushing. */
    struct segment *oldest_flushing;
};

size_t log_stream_bytes(struct geometry geometry)
{
    return MIN(SUMMARY_MAX_BYTES, geometry.extent_bytes / 8);
}

/* A partition reserves no more than its share of the spare buffers, so that one which needs more
 * than that for a single record always gets them in the end. */
static bool init_partition(struct log *log, struct log_partition *partition)
{
    const struct log_config *config = &log->config;
    bool is_allocated = true;

    mutex_init_spinning(&partition->lock);
    partition->log = log;
    partition->context = (struct stream_context){
        .table = config->table,
        .secret = &config->env->secret,
        .writer = config->writer,
        .summary_capacity = (uint32_t)log_stream_bytes(config->table->geometry),
        .max_reserved_buffers = config->spare_buffers / config->partitions,
    };
    for (unsigned i = 0; i < config->streams; i++) {
        struct stream *stream = &partition->streams[i];

        stream->context = &partition->context;
        stream->summary.bytes = config->volume ? malloc(partition->context.summary_capacity) : NULL;
        is_allocated &= stream->summary.bytes || !config->volume;
    }
    return is_allocated;
}

static int allocate(struct log *log)
{
    const struct log_config *config = &log->config;
    size_t bytes = config->partitions * sizeof *log->partitions;

    log->partitions = aligned_alloc(CACHE_LINE_BYTES, bytes);
    if (!log->partitions)
        return fail_no_memory();

    memset(log->partitions, 0, bytes);
    for (unsigned number = 0; number < config->partitions; number++) {
        if (!init_partition(log, &log->partitions[number]))
            return fail_no_memory();
    }
    if (!config->volume)
        return 0;

    log->viewed_summary = malloc(log_stream_bytes(config->table->geometry));
    return log->viewed_summary
               ? io_queue_new(&config->volume->io_setup, READ_QUEUE_DEPTH, &log->queue)
               : fail_no_memory();
}

int log_new(const struct log_config *config, struct log **result)
{
    struct log *log = calloc(1, sizeof *log);
    if (!log)
        return fail_no_memory();

    log->config = *config;
    mutex_init_spinning(&log->table_lock);
    int rc = allocate(log);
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

    for (unsigned number = 0; log->partitions && number < log->config.partitions; number++) {
        for (unsigned i = 0; i < LOG_MAX_STREAMS; i++)
            free(log->partitions[number].streams[i].summary.bytes);
    }
    io_queue_free(log->queue);
    free(log->viewed_summary);
    free(log->partitions);
    free(log);
}

/* ---- Locks ---- */

struct log_partition *log_lock_number(struct log *log, unsigned number)
{
    pthread_mutex_lock(&log->partitions[number].lock);
    return &log->partitions[number];
}

struct log_partition *log_lock(struct log *log)
{
    for (unsigned number = 0; number < log->config.partitions; number++) {
        if (pthread_mutex_trylock(&log->partitions[number].lock) == 0)
            return &log->partitions[number];
    }
    return log_lock_number(log, thread_shard() % MAX(log->config.partitions, 1));
}

unsigned log_partition_number(const struct log_partition *partition)
{
    return (unsigned)(partition - partition->log->partitions);
}

void log_unlock(struct log_partition *partition)
{
    if (partition->context.reserved_buffers)
        device_writer_reserve(partition->context.writer, &partition->context.reserved_buffers, 0);
    pthread_mutex_unlock(&partition->lock);
}

void log_lock_table(struct log *log)
{
    pthread_mutex_lock(&log->table_lock);
}

void log_unlock_table(struct log *log)
{
    pthread_mutex_unlock(&log->table_lock);
}

/* Returns the stream of a segment with its partition locked, or NULL if the segment is not open. */
static struct stream *lock_stream_of(struct log *log, const struct segment *segment)
{
    log_lock_table(log);
    bool is_open = segment->state == SEGMENT_OPEN;
    log_unlock_table(log);
    if (!is_open)
        return NULL;

    struct log_partition *partition = log_lock_number(log, segment->partition);
    if (partition->streams[segment->stream].segment == segment)
        return &partition->streams[segment->stream];

    log_unlock(partition);
    return NULL;
}

static void unlock_stream(struct stream *stream)
{
    if (stream)
        log_unlock(CONTAINER_OF(stream->context, struct log_partition, context));
}

uint64_t log_free_segments(struct log *log)
{
    log_lock_table(log);
    uint64_t room = segment_table_room(log->config.table);
    log_unlock_table(log);
    return room;
}

/* ---- Opening and sealing ---- */

static void report_change(const struct log *log, const struct segment *segment)
{
    log->config.observer.changed(log->config.observer.context, segment);
}

static bool is_written(const struct segment *segment)
{
    return segment->written >= segment->appended;
}

/* Under the table lock. The journal names a summary only once it is written, or else the summary
 * could outlive a crash without the records that it lists. */
static void commit_segment(struct log *log, struct segment *segment)
{
    if (segment->state == SEGMENT_FLUSHING)
        segment->state = SEGMENT_SEALED;
    segment->written_summary = segment->summary;

    /* Describing a segment that the journal calls free would bring it back. */
    if (!segment->reclaiming)
        journal_describe(log->config.journal, ENTRY_SEGMENT, segment);
}

/* Under the table lock. */
static void commit_flushing(struct log *log)
{
    for (struct segment *segment = log->oldest_flushing; segment; segment = segment->newer) {
        if (segment->state == SEGMENT_FLUSHING && is_written(segment))
            commit_segment(log, segment);
        if (segment == log->oldest_flushing && segment->state != SEGMENT_FLUSHING)
            log->oldest_flushing = segment->newer;
    }
}

static void commit_open(struct log *log, struct log_partition *partition)
{
    for (unsigned i = 0; i < log->config.streams; i++) {
        struct segment *segment = partition->streams[i].segment;

        if (segment && segment->summary.offset != segment->written_summary.offset &&
            is_written(segment)) {
            log_lock_table(log);
            commit_segment(log, segment);
            log_unlock_table(log);
        }
    }
}

void log_commit_written(struct log *log, bool waits)
{
    for (unsigned number = 0; number < log->config.partitions; number++) {
        struct log_partition *partition = &log->partitions[number];

        if ((waits ? pthread_mutex_lock : pthread_mutex_trylock)(&partition->lock) == 0) {
            commit_open(log, partition);
            log_unlock(partition);
        }
    }

    log_lock_table(log);
    commit_flushing(log);
    log_unlock_table(log);
}

static void seal(struct log *log, struct stream *stream)
{
    struct segment_table *table = log->config.table;
    struct segment *segment = stream->segment;

    if (log->config.volume)
        stream_flush(stream);
    stream->segment = NULL;

    log_lock_table(log);
    commit_flushing(log);
    segment->seal_order = table->last_sequence;
    segment->seal_time = clock_now(&log->config.env->clock);
    segment->state = log->config.volume ? SEGMENT_FLUSHING : SEGMENT_SEALED;
    segment_table_enqueue(table, segment);
    if (log->config.volume && !log->oldest_flushing)
        log->oldest_flushing = segment;
    report_change(log, segment);
    log_unlock_table(log);
}

void log_seal(struct log *log, struct segment *segment)
{
    struct stream *stream = lock_stream_of(log, segment);

    if (stream)
        seal(log, stream);
    unlock_stream(stream);
}

void log_finish(struct log *log, struct segment *segment)
{
    log_seal(log, segment);
    device_writer_wait_for_segment(log->config.writer, segment);
    log_commit_written(log, false);
}

static int open_segment(struct log_partition *partition, unsigned stream_number,
                        unsigned spare_segments)
{
    struct log *log = partition->log;
    struct segment *segment = NULL;

    if (log->config.volume && !volume_usable(log->config.volume))
        return -ENODEV;

    log_lock_table(log);
    if (!spare_segments || segment_table_room(log->config.table) > spare_segments)
        segment = segment_table_open(log->config.table);
    if (segment) {
        segment->stream = (uint8_t)stream_number;
        segment->partition = (uint8_t)log_partition_number(partition);
        segment->journal_since = journal_position(log->config.journal);
        journal_describe(log->config.journal, ENTRY_OPEN, segment);
        report_change(log, segment);
    }
    log_unlock_table(log);
    if (!segment)
        return -ENOSPC;

    partition->streams[stream_number].segment = segment;
    partition->streams[stream_number].offset = 0;
    (void)journal_commit(log->config.journal);
    return 0;
}

static bool can_resume(const struct log *log, const struct segment *segment)
{
    uint32_t stripe_bytes =
        segment->ec.data == 1 ? PAGE_BYTES : (uint32_t)segment->ec.data * CHUNK_BYTES;

    return segment->stream < log->config.streams && !segment->has_unsummarized &&
           !segment_table_lost_chunks(log->config.table, segment) &&
           segment->appended % stripe_bytes == 0;
}

void log_resume(struct log *log, struct segment *segment)
{
    bool is_pending = can_resume(log, segment);

    for (unsigned number = 0; is_pending && number < log->config.partitions; number++) {
        struct log_partition *partition = log_lock_number(log, number);
        struct stream *stream = &partition->streams[segment->stream];

        if (!stream->segment) {
            log_lock_table(log);
            segment_table_dequeue(log->config.table, segment);
            segment->state = SEGMENT_OPEN;
            segment->partition = (uint8_t)number;
            journal_describe(log->config.journal, ENTRY_SEGMENT, segment);
            log_unlock_table(log);

            stream->segment = segment;
            stream->offset = segment->appended;
            is_pending = false;
        }
        log_unlock(partition);
    }
}

/* ---- Appending ---- */

uint32_t log_room(const struct log_partition *partition, unsigned stream_number)
{
    return stream_room(&partition->streams[stream_number]);
}

int log_prepare(struct log_partition *partition, unsigned stream_number, uint32_t size,
                unsigned spare_segments)
{
    struct log *log = partition->log;
    struct stream *stream = &partition->streams[stream_number];

    if (stream->segment) {
        stream_make_summary_room(stream);
        if (size > stream_room(stream) || stream->segment->records >= log->config.max_records)
            seal(log, stream);
    }

    int rc = stream->segment ? 0 : open_segment(partition, stream_number, spare_segments);
    if (rc == 0)
        stream_reserve(stream, size);
    return rc;
}

static void record_expiry(struct segment_table *table, struct segment *segment, uint32_t expiry)
{
    uint32_t last = segment->expiry;

    segment_record_first_expiry(segment, expiry);
    if ((expiry ? expiry : NEVER_EXPIRES) > last)
        segment->expiry = expiry ? expiry : NEVER_EXPIRES;

    /* That check finds any later expiry, and schedules the next. */
    if (expiry && !last)
        segment_table_schedule_check(table, segment, expiry);
}

struct appended log_append(struct log_partition *partition, unsigned stream_number,
                           const struct record *record, enum byte_kind kind)
{
    struct stream *stream = &partition->streams[stream_number];
    struct segment *segment = stream->segment;

    record_expiry(partition->context.table, segment, record->expiry);

    struct span span = stream_append(stream, record, kind);
    if (record_has_key(record->kind)) {
        segment->records++;
        segment->smallest_record = MIN(segment->smallest_record, span.size);
    } else {
        segment->has_fragments = true;
    }
    return (struct appended){segment, span};
}

void log_flush(struct log *log)
{
    for (unsigned number = 0; log->config.volume && number < log->config.partitions; number++) {
        struct log_partition *partition = log_lock_number(log, number);

        for (unsigned i = 0; i < log->config.streams; i++) {
            if (partition->streams[i].segment)
                stream_flush(&partition->streams[i]);
        }
        log_unlock(partition);
    }
}

/* ---- Reading and freeing ---- */

void log_describe(struct log *log, struct segment *segment, uint64_t since)
{
    struct stream *stream = lock_stream_of(log, segment);

    log_lock_table(log);
    segment->journal_since = since;
    journal_describe(log->config.journal, ENTRY_SEGMENT, segment);
    log_unlock_table(log);
    unlock_stream(stream);
}

struct segment_view log_view(struct log *log, const struct segment *segment)
{
    struct stream *stream = lock_stream_of(log, segment);
    struct segment_view view = {segment->appended,
                                segment->smallest_record,
                                segment->summary,
                                {log->viewed_summary, stream ? stream->summary.size : 0}};

    if (view.unwritten.size)
        memcpy(view.unwritten.bytes, stream->summary.bytes, view.unwritten.size);
    unlock_stream(stream);
    return view;
}

struct read_source log_source(const struct log *log)
{
    return (struct read_source){log->config.volume, log->config.writer, NULL};
}

struct io_queue *log_queue(const struct log *log)
{
    return log->queue;
}

int log_iterate(struct log *log, const struct segment *segment, const struct segment_view *view,
                record_visitor *visit, void *context)
{
    struct segment_iterator iterator = {
        .source = log_source(log), .queue = log->queue, .visit = visit, .context = context};

    if (log->config.volume)
        return segment_iterate(&iterator, segment, view);

    segment_iterate_memory(&iterator, &log->config.env->secret,
                           arena_memory(log->config.table->arena, segment->slot), view->appended);
    return 0;
}

int log_read(struct log *log, const struct segment *segment, struct span span,
             struct stripe_read *stripe_read)
{
    return stripe_read_run(stripe_read, log_source(log), READ_FOR_MAINTENANCE, segment, span,
                           log->queue);
}

void log_begin_release(struct log *log, struct segment *segment)
{
    segment_cancel_loading(segment);
    log_seal(log, segment);

    log_lock_table(log);
    segment->reclaiming = true;
    journal_free_segment(log->config.journal, segment->slot);
    log_unlock_table(log);
}

void log_release(struct log *log, struct segment *segment)
{
    /* The writer must be done with the segment before its slot and extents pass to another. */
    if (log->config.volume)
        device_writer_wait_for_segment(log->config.writer, segment);

    segment->sequence = 0;
    grace_wait(&log->config.env->grace);

    log_lock_table(log);
    if (segment == log->oldest_flushing)
        log->oldest_flushing = segment->newer;
    segment_table_dequeue(log->config.table, segment);
    segment_table_release(log->config.table, segment);
    report_change(log, segment);
    log_unlock_table(log);
}
