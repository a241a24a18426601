#include "flash/log/device_writer.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "base/mmap_alloc.h"

STAILQ_HEAD(buffer_list, write_buffer);

struct device_writer {
    struct volume *volume;
    uint32_t block_bytes;
    unsigned buffer_count;
    uint8_t *memory;
    size_t memory_bytes;
    struct io *ios;

    /* The thread's. */
    pthread_t thread;
    bool running;
    struct io_queue *queue;
    int queue_fd;
    int notifier;
    struct buffer_list in_flight;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t buffer_freed;
    struct buffer_list free;
    struct buffer_list submitted;
    uint64_t submissions;
    uint64_t completions;
    unsigned unreserved; /* of the free buffers */
    bool stopping;

    struct write_buffer buffers[];
};

static struct write_buffer *take_first(struct buffer_list *list)
{
    struct write_buffer *buffer = STAILQ_FIRST(list);

    STAILQ_REMOVE_HEAD(list, link);
    return buffer;
}

size_t device_writer_buffer_bytes(struct ec_params ec, uint32_t block_bytes)
{
    return (size_t)ec_width(ec) * (ec.data == 1 ? block_bytes : CHUNK_BYTES);
}

static void issue(struct device_writer *writer, struct write_buffer *buffer)
{
    const struct segment *segment = buffer->segment;
    struct ec_params ec = segment->ec;
    uint32_t chunk_bytes = (buffer->end - buffer->offset) / ec.data;
    uint8_t *chunks[MAX_CHUNKS];

    for (size_t chunk = 0; chunk < ec_width(ec); chunk++)
        chunks[chunk] = buffer->bytes + chunk * chunk_bytes;
    if (ec.parity)
        erasure_encode(ec, chunks, chunk_bytes);

    /* A chunk that is not written fails its checksums later, like any other damage. */
    for (unsigned chunk = 0; chunk < ec_width(ec); chunk++) {
        uint32_t extent = segment->extents[chunk];
        struct io *io = &buffer->ios[chunk];

        *io = (struct io){.kind = IO_WRITE,
                          .device = extent_device(writer->volume, extent),
                          .buffer = chunks[chunk],
                          .size = chunk_bytes};
        if (io->device) {
            io->offset = extent_offset(writer->volume, extent) + buffer->offset / ec.data;
            (void)io_queue_add(writer->queue, io);
        }
    }
    STAILQ_INSERT_TAIL(&writer->in_flight, buffer, link);
}

static bool is_written(const struct write_buffer *buffer)
{
    const struct segment *segment = buffer->segment;

    for (unsigned chunk = 0; chunk < ec_width(segment->ec); chunk++) {
        if (buffer->ios[chunk].io_request)
            return false;
    }
    return true;
}

static void free_locked(struct device_writer *writer, struct write_buffer *buffer)
{
    buffer->segment = NULL;
    STAILQ_INSERT_HEAD(&writer->free, buffer, link);
    writer->unreserved++;
}

/* In the order of submission, so that all of a segment below `written` is on the devices. */
static void complete_writes(struct device_writer *writer)
{
    struct buffer_list written = STAILQ_HEAD_INITIALIZER(written);

    while (!STAILQ_EMPTY(&writer->in_flight) && is_written(STAILQ_FIRST(&writer->in_flight))) {
        struct write_buffer *buffer = take_first(&writer->in_flight);

        ((struct segment *)buffer->segment)->written = buffer->end;
        STAILQ_INSERT_TAIL(&written, buffer, link);
    }
    if (STAILQ_EMPTY(&written))
        return;

    grace_wait(&writer->volume->env->grace);

    pthread_mutex_lock(&writer->lock);
    for (; !STAILQ_EMPTY(&written); writer->completions++)
        free_locked(writer, take_first(&written));
    pthread_mutex_unlock(&writer->lock);
    pthread_cond_broadcast(&writer->buffer_freed);
}

/* Returns false when it is time to stop. */
static bool issue_submitted(struct device_writer *writer)
{
    struct buffer_list submitted = STAILQ_HEAD_INITIALIZER(submitted);

    pthread_mutex_lock(&writer->lock);
    bool stopping = writer->stopping;
    STAILQ_CONCAT(&submitted, &writer->submitted);
    if (!STAILQ_EMPTY(&submitted))
        notifier_clear(writer->notifier);
    pthread_mutex_unlock(&writer->lock);

    while (!STAILQ_EMPTY(&submitted))
        issue(writer, take_first(&submitted));
    return !stopping;
}

static void *write_buffers(void *argument)
{
    struct device_writer *writer = argument;

    while (issue_submitted(writer)) {
        io_queue_poll(writer->queue, 0);
        complete_writes(writer);
        wait_readable(writer->queue_fd, UINT64_MAX);
    }
    return NULL;
}

static int allocate_buffers(struct device_writer *writer)
{
    struct ec_params ec = writer->volume->geometry.ec;
    size_t buffer_bytes = device_writer_buffer_bytes(ec, writer->block_bytes);

    writer->memory_bytes = writer->buffer_count * buffer_bytes;
    writer->memory = mmap_alloc(writer->memory_bytes);
    writer->ios = calloc((size_t)writer->buffer_count * ec_width(ec), sizeof *writer->ios);
    if (!writer->memory || !writer->ios)
        return fail_no_memory();

    for (size_t i = writer->buffer_count; i--;) {
        writer->buffers[i].bytes = writer->memory + i * buffer_bytes;
        writer->buffers[i].ios = writer->ios + i * ec_width(ec);
        free_locked(writer, &writer->buffers[i]);
    }
    return 0;
}

/* Buffers are reused last in, first out, so the first ones do most of the work. Registering only
 * those keeps within the usual limit of 8 MiB on locked memory. */
static size_t registered_bytes(const struct device_writer *writer)
{
    size_t buffer_bytes = writer->memory_bytes / writer->buffer_count;

    return clamp(6 * MIB / buffer_bytes, 1, writer->buffer_count) * buffer_bytes;
}

static int make_queue(struct device_writer *writer)
{
    const struct volume *volume = writer->volume;

    int rc = io_queue_new(&volume->io_setup, writer->buffer_count * ec_width(volume->geometry.ec),
                          &writer->queue);
    if (rc < 0)
        return rc;

    io_queue_register_memory(writer->queue, writer->memory, registered_bytes(writer));

    writer->notifier = notifier_new();
    rc = writer->notifier < 0 ? writer->notifier : io_queue_watch(writer->queue, writer->notifier);
    if (rc == 0)
        writer->queue_fd = io_queue_fd(writer->queue);
    return rc;
}

int device_writer_new(struct volume *volume, unsigned buffers, uint32_t block_bytes,
                      struct device_writer **result)
{
    struct device_writer *writer =
        calloc(1, sizeof *writer + buffers * sizeof(struct write_buffer));
    if (!writer)
        return fail_no_memory();

    writer->volume = volume;
    writer->block_bytes = volume->geometry.ec.data == 1 ? block_bytes : CHUNK_BYTES;
    writer->buffer_count = buffers;
    writer->notifier = -1;
    STAILQ_INIT(&writer->in_flight);
    STAILQ_INIT(&writer->free);
    STAILQ_INIT(&writer->submitted);
    pthread_mutex_init(&writer->lock, NULL);
    pthread_cond_init(&writer->buffer_freed, NULL);

    int rc = allocate_buffers(writer);
    if (rc == 0)
        rc = make_queue(writer);
    if (rc == 0)
        rc = thread_start(&writer->thread, "weir-writer", write_buffers, writer);
    if (rc < 0) {
        device_writer_free(writer);
        return rc;
    }

    writer->running = true;
    *result = writer;
    return 0;
}

void device_writer_free(struct device_writer *writer)
{
    if (!writer)
        return;

    if (writer->running) {
        device_writer_drain(writer);
        pthread_mutex_lock(&writer->lock);
        writer->stopping = true;
        notifier_signal(writer->notifier);
        pthread_mutex_unlock(&writer->lock);
        pthread_join(writer->thread, NULL);
    }

    io_queue_free(writer->queue);
    if (writer->notifier >= 0)
        close(writer->notifier);
    mmap_free(writer->memory, writer->memory_bytes);
    free(writer->ios);
    free(writer);
}

static void reserve_locked(struct device_writer *writer, unsigned wanted)
{
    if (writer->unreserved < wanted)
        count(&writer->volume->env->counters, COUNT_WRITE_STALLS, 1);
    while (writer->unreserved < wanted)
        pthread_cond_wait(&writer->buffer_freed, &writer->lock);
    writer->unreserved -= wanted;
}

void device_writer_reserve(struct device_writer *writer, unsigned *reserved, unsigned wanted)
{
    pthread_mutex_lock(&writer->lock);
    writer->unreserved += *reserved;
    if (*reserved)
        pthread_cond_broadcast(&writer->buffer_freed);
    reserve_locked(writer, wanted);
    pthread_mutex_unlock(&writer->lock);
    *reserved = wanted;
}

uint32_t device_writer_span(const struct device_writer *writer, const struct segment *segment)
{
    return writer->block_bytes * segment->ec.data;
}

struct write_buffer *device_writer_take(struct device_writer *writer, unsigned *reserved,
                                        struct segment *segment, uint32_t offset)
{
    uint32_t capacity = writer->volume->geometry.extent_bytes * segment->ec.data;

    pthread_mutex_lock(&writer->lock);
    if (*reserved)
        (*reserved)--;
    else
        reserve_locked(writer, 1);
    struct write_buffer *buffer = take_first(&writer->free);
    pthread_mutex_unlock(&writer->lock);

    memset(buffer->kinds, 0, sizeof buffer->kinds);
    buffer->offset = offset;
    buffer->end = MIN(offset + device_writer_span(writer, segment), capacity);
    buffer->segment = segment;
    return buffer;
}

static void count_bytes(struct device_writer *writer, const struct write_buffer *buffer)
{
    static const enum counter counter_of[BYTE_KINDS] = {
        [BYTES_VALUE] = COUNT_VALUE_BYTES_WRITTEN,
        [BYTES_HEADER] = COUNT_HEADER_BYTES_WRITTEN,
        [BYTES_SUMMARY] = COUNT_SUMMARY_BYTES_WRITTEN,
        [BYTES_PADDING] = COUNT_PADDING_BYTES_WRITTEN,
        [BYTES_REINSERTED] = COUNT_CARRIED_BYTES_WRITTEN,
    };
    struct counters *counters = &writer->volume->env->counters;
    const struct segment *segment = buffer->segment;
    struct ec_params ec = segment->ec;

    for (unsigned kind = 0; kind < BYTE_KINDS; kind++)
        count(counters, counter_of[kind], buffer->kinds[kind]);
    for (unsigned chunk = ec.data; chunk < ec_width(ec); chunk++) {
        if (extent_device(writer->volume, segment->extents[chunk]))
            count(counters, COUNT_PARITY_BYTES_WRITTEN, (buffer->end - buffer->offset) / ec.data);
    }
}

uint32_t device_writer_submit(struct device_writer *writer, struct write_buffer *buffer,
                              uint32_t size)
{
    const struct segment *segment = buffer->segment;
    uint32_t padded =
        segment->ec.data == 1 ? align_up32(size, PAGE_BYTES) : buffer->end - buffer->offset;
    uint32_t end = buffer->offset + padded;

    memset(buffer->bytes + size, 0, padded - size);
    buffer->kinds[BYTES_PADDING] += padded - size;
    buffer->end = end;
    count_bytes(writer, buffer);

    pthread_mutex_lock(&writer->lock);
    if (STAILQ_EMPTY(&writer->submitted))
        notifier_signal(writer->notifier);
    STAILQ_INSERT_TAIL(&writer->submitted, buffer, link);
    writer->submissions++;
    pthread_mutex_unlock(&writer->lock);
    return end;
}

void device_writer_drain(struct device_writer *writer)
{
    pthread_mutex_lock(&writer->lock);
    for (uint64_t wanted = writer->submissions; writer->completions < wanted;)
        pthread_cond_wait(&writer->buffer_freed, &writer->lock);
    pthread_mutex_unlock(&writer->lock);
}

void device_writer_wait_for_segment(struct device_writer *writer, const struct segment *segment)
{
    pthread_mutex_lock(&writer->lock);
    for (unsigned i = 0; i < writer->buffer_count; i++) {
        while (writer->buffers[i].segment == segment)
            pthread_cond_wait(&writer->buffer_freed, &writer->lock);
    }
    pthread_mutex_unlock(&writer->lock);
}

/* A buffer that holds wanted bytes cannot change hands during the caller's grace period. Any other
 * can, so what was read of it counts only if it is the same before and after. */
static uint32_t copy_from(struct write_buffer *buffer, const struct segment *segment,
                          uint32_t offset, uint32_t size, uint8_t *destination)
{
    if (buffer->segment != segment)
        return 0;

    uint32_t start = buffer->offset;
    uint32_t end = buffer->end;
    if (offset < start || offset >= end || buffer->segment != segment || buffer->offset != start)
        return 0;

    uint32_t copied = MIN(size, end - offset);
    memcpy(destination, buffer->bytes + (offset - start), copied);
    return copied;
}

void device_writer_copy(struct device_writer *writer, const struct segment *segment,
                        uint32_t offset, uint32_t size, uint8_t *destination)
{
    uint32_t done = 0;

    for (unsigned i = 0, misses = 0; done < size && misses < writer->buffer_count;
         i = (i + 1) % writer->buffer_count) {
        uint32_t copied =
            copy_from(&writer->buffers[i], segment, offset + done, size - done, destination + done);

        done += copied;
        misses = copied ? 0 : misses + 1;
    }
    memset(destination + done, 0, size - done);
}
