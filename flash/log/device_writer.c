#include "flash/log/device_writer.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "base/mmap_alloc.h"

STAILQ_HEAD(buffer_list, write_buffer);

/* One thread can compute the parity for about this many drives. */
enum { DEVICES_PER_THREAD = 3, MAX_THREADS = 16 };

/* With their rings, the registered buffers stay within the usual limit of 8 MiB on locked memory.
 */
#define REGISTERED_BYTES (6 * MIB)

struct writer_thread {
    struct device_writer *writer;
    pthread_t thread;
    bool is_running;
    int notifier;

    /* The thread's own. */
    struct io_queue *queue;
    int queue_fd;
    struct buffer_list issued;

    struct buffer_list submitted; /* under the writer's lock */
};

struct device_writer {
    struct volume *volume;
    uint32_t block_bytes;
    unsigned buffer_count;
    unsigned device_share; /* see device_writer_throttle */
    uint8_t *memory;
    size_t memory_bytes;
    struct io *ios;
    unsigned thread_count;
    struct writer_thread threads[MAX_THREADS];

    pthread_mutex_t lock; /* guards the rest; no other lock is taken under it */
    pthread_cond_t buffer_freed;
    struct buffer_list free;
    TAILQ_HEAD(in_flight_list, write_buffer)
    in_flight;                            /* submitted and not yet free, oldest first */
    unsigned device_buffers[MAX_DEVICES]; /* by member: those in flight that have a chunk for it */
    uint64_t submissions;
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

static uint64_t members_of(const struct segment *segment)
{
    uint64_t members = 0;

    for (unsigned chunk = 0; chunk < ec_width(segment->ec); chunk++) {
        uint32_t extent = segment->extents[chunk];
        members |= extent == EXTENT_LOST ? 0 : bit(extent_member(extent));
    }
    return members;
}

/* ---- The threads ---- */

static void issue(struct writer_thread *thread, struct write_buffer *buffer)
{
    const struct volume *volume = thread->writer->volume;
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

        discarder_cancel(volume->discarder, extent);
        *io = (struct io){.kind = IO_WRITE,
                          .device = extent_device(volume, extent),
                          .buffer = chunks[chunk],
                          .size = chunk_bytes,
                          .stream = segment_write_stream(segment)};
        if (io->device) {
            io->offset = extent_offset(volume, extent) + buffer->offset / ec.data;
            (void)io_queue_add(thread->queue, io);
        }
    }
    STAILQ_INSERT_TAIL(&thread->issued, buffer, link);
}

static bool has_completed(const struct write_buffer *buffer)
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

/* Under the lock. All of a segment below `written` must be on the devices, so a buffer counts as
 * written only after the segment's earlier ones. This adds those that now do to a list. */
static void advance_segment(struct write_buffer *buffer, struct buffer_list *written)
{
    buffer->state = BUFFER_COMPLETED;
    if (buffer->has_predecessor)
        return;

    for (; buffer && buffer->state == BUFFER_COMPLETED; buffer = buffer->successor) {
        ((struct segment *)buffer->segment)->written = buffer->end;
        buffer->state = BUFFER_WRITTEN;
        STAILQ_INSERT_TAIL(written, buffer, link);
    }
    if (buffer)
        buffer->has_predecessor = false;
}

/* A reader may still be copying from these buffers, until a grace period has passed. */
static void free_written(struct device_writer *writer, struct buffer_list *written)
{
    grace_wait(&writer->volume->env->grace);

    pthread_mutex_lock(&writer->lock);
    while (!STAILQ_EMPTY(written)) {
        struct write_buffer *buffer = take_first(written);

        for (uint64_t rest = buffer->members; rest; rest &= rest - 1)
            writer->device_buffers[lowest_bit(rest)]--;
        TAILQ_REMOVE(&writer->in_flight, buffer, in_flight);
        free_locked(writer, buffer);
    }
    pthread_mutex_unlock(&writer->lock);
    pthread_cond_broadcast(&writer->buffer_freed);
}

static void complete_writes(struct writer_thread *thread)
{
    struct device_writer *writer = thread->writer;
    struct buffer_list issued = STAILQ_HEAD_INITIALIZER(issued);
    struct buffer_list completed = STAILQ_HEAD_INITIALIZER(completed);
    struct buffer_list written = STAILQ_HEAD_INITIALIZER(written);

    STAILQ_CONCAT(&issued, &thread->issued);
    while (!STAILQ_EMPTY(&issued)) {
        struct write_buffer *buffer = take_first(&issued);
        struct buffer_list *list = has_completed(buffer) ? &completed : &thread->issued;

        STAILQ_INSERT_TAIL(list, buffer, link);
    }
    if (STAILQ_EMPTY(&completed))
        return;

    pthread_mutex_lock(&writer->lock);
    while (!STAILQ_EMPTY(&completed))
        advance_segment(take_first(&completed), &written);
    pthread_mutex_unlock(&writer->lock);

    if (!STAILQ_EMPTY(&written))
        free_written(writer, &written);
}

/* Returns false when it is time to stop. */
static bool issue_submitted(struct writer_thread *thread)
{
    struct device_writer *writer = thread->writer;
    struct buffer_list submitted = STAILQ_HEAD_INITIALIZER(submitted);

    /* This does not depend on the list, because a signal may come after its buffer was taken. */
    notifier_clear(thread->notifier);

    pthread_mutex_lock(&writer->lock);
    bool stopping = writer->stopping;
    STAILQ_CONCAT(&submitted, &thread->submitted);
    pthread_mutex_unlock(&writer->lock);

    while (!STAILQ_EMPTY(&submitted))
        issue(thread, take_first(&submitted));
    return !stopping;
}

static void *write_buffers(void *argument)
{
    struct writer_thread *thread = argument;

    while (issue_submitted(thread)) {
        io_queue_poll(thread->queue, 0);
        complete_writes(thread);
        wait_readable(thread->queue_fd, UINT64_MAX);
    }
    return NULL;
}

/* ---- Starting and stopping ---- */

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

/* Buffers are reused last in, first out, so the first ones do most of the work, and only those are
 * registered. Each thread's registration counts against the limit. */
static size_t registered_bytes(const struct device_writer *writer)
{
    size_t buffer_bytes = writer->memory_bytes / writer->buffer_count;
    size_t buffers = REGISTERED_BYTES / writer->thread_count / buffer_bytes;

    return MIN(buffers, writer->buffer_count) * buffer_bytes;
}

static int start_thread(struct device_writer *writer, struct writer_thread *thread)
{
    const struct volume *volume = writer->volume;
    unsigned depth = writer->buffer_count * ec_width(volume->geometry.ec) / writer->thread_count;

    int rc = io_queue_new(&volume->io_setup, depth, &thread->queue);
    if (rc < 0)
        return rc;

    if (registered_bytes(writer))
        io_queue_register_memory(thread->queue, writer->memory, registered_bytes(writer));

    thread->notifier = notifier_new();
    rc = thread->notifier < 0 ? thread->notifier : io_queue_watch(thread->queue, thread->notifier);
    if (rc < 0)
        return rc;

    thread->queue_fd = io_queue_fd(thread->queue);
    rc = thread_start(&thread->thread, "weir-writer", write_buffers, thread);
    thread->is_running = rc == 0;
    return rc;
}

int device_writer_new(struct volume *volume, unsigned buffers, unsigned spare_buffers,
                      uint32_t block_bytes, struct device_writer **result)
{
    unsigned devices = count_bits(volume_usable(volume));
    struct device_writer *writer =
        calloc(1, sizeof *writer + buffers * sizeof(struct write_buffer));
    if (!writer)
        return fail_no_memory();

    writer->volume = volume;
    writer->block_bytes = volume->geometry.ec.data == 1 ? block_bytes : CHUNK_BYTES;
    writer->buffer_count = buffers;

    /* If every segment spans every device, there is no other work to keep buffers for. */
    writer->device_share =
        ec_width(volume->geometry.ec) < devices ? MAX(spare_buffers * 3 / 4, 1) : 0;
    writer->thread_count =
        (unsigned)clamp((devices + DEVICES_PER_THREAD - 1) / DEVICES_PER_THREAD, 1, MAX_THREADS);
    for (unsigned i = 0; i < writer->thread_count; i++) {
        writer->threads[i] = (struct writer_thread){.writer = writer, .notifier = -1};
        STAILQ_INIT(&writer->threads[i].issued);
        STAILQ_INIT(&writer->threads[i].submitted);
    }
    TAILQ_INIT(&writer->in_flight);
    STAILQ_INIT(&writer->free);
    pthread_mutex_init(&writer->lock, NULL);
    pthread_cond_init(&writer->buffer_freed, NULL);

    int rc = allocate_buffers(writer);
    for (unsigned i = 0; rc == 0 && i < writer->thread_count; i++)
        rc = start_thread(writer, &writer->threads[i]);
    if (rc < 0)
        device_writer_free(writer);
    else
        *result = writer;
    return rc;
}

void device_writer_free(struct device_writer *writer)
{
    if (!writer)
        return;

    device_writer_drain(writer);
    pthread_mutex_lock(&writer->lock);
    writer->stopping = true;
    pthread_mutex_unlock(&writer->lock);

    for (unsigned i = 0; i < writer->thread_count; i++) {
        struct writer_thread *thread = &writer->threads[i];

        if (thread->is_running) {
            notifier_signal(thread->notifier);
            pthread_join(thread->thread, NULL);
        }
        io_queue_free(thread->queue);
        if (thread->notifier >= 0)
            close(thread->notifier);
    }
    mmap_free(writer->memory, writer->memory_bytes);
    free(writer->ios);
    free(writer);
}

/* ---- Taking and submitting buffers ---- */

static bool has_used_its_share(const struct device_writer *writer, uint64_t members)
{
    for (; members; members &= members - 1) {
        if (writer->device_buffers[lowest_bit(members)] >= writer->device_share)
            return true;
    }
    return false;
}

void device_writer_throttle(struct device_writer *writer, const struct segment *segment)
{
    if (!writer->device_share)
        return;

    uint64_t members = members_of(segment);

    pthread_mutex_lock(&writer->lock);
    if (has_used_its_share(writer, members))
        count(&writer->volume->env->counters, COUNT_WRITE_STALLS, 1);
    while (has_used_its_share(writer, members))
        pthread_cond_wait(&writer->buffer_freed, &writer->lock);
    pthread_mutex_unlock(&writer->lock);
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

/* A segment on one device stays with that device's thread, which keeps its writes in order. The
 * stripes of a wider one go to the threads in turn, which share out the work on parity. */
static struct writer_thread *thread_for(struct device_writer *writer,
                                        const struct write_buffer *buffer)
{
    const struct segment *segment = buffer->segment;
    uint32_t number = extent_member(segment->extents[0]);

    if (segment->ec.data > 1)
        number += buffer->offset / device_writer_span(writer, segment);
    return &writer->threads[number % writer->thread_count];
}

/* Under the lock. */
static void add_in_flight(struct device_writer *writer, struct write_buffer *buffer)
{
    struct write_buffer *previous = TAILQ_LAST(&writer->in_flight, in_flight_list);

    while (previous && previous->segment != buffer->segment)
        previous = TAILQ_PREV(previous, in_flight_list, in_flight);

    buffer->state = BUFFER_SUBMITTED;
    buffer->number = writer->submissions++;
    buffer->successor = NULL;
    buffer->has_predecessor = previous && previous->state != BUFFER_WRITTEN;
    if (buffer->has_predecessor)
        previous->successor = buffer;

    buffer->members = members_of(buffer->segment);
    for (uint64_t rest = buffer->members; rest; rest &= rest - 1)
        writer->device_buffers[lowest_bit(rest)]++;
    TAILQ_INSERT_TAIL(&writer->in_flight, buffer, in_flight);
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

    struct writer_thread *thread = thread_for(writer, buffer);
    pthread_mutex_lock(&writer->lock);
    add_in_flight(writer, buffer);
    bool was_idle = STAILQ_EMPTY(&thread->submitted);
    STAILQ_INSERT_TAIL(&thread->submitted, buffer, link);
    pthread_mutex_unlock(&writer->lock);

    if (was_idle)
        notifier_signal(thread->notifier);
    return end;
}

void device_writer_drain(struct device_writer *writer)
{
    pthread_mutex_lock(&writer->lock);
    for (uint64_t end = writer->submissions;
         !TAILQ_EMPTY(&writer->in_flight) && TAILQ_FIRST(&writer->in_flight)->number < end;)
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

/* ---- Reading from buffers ---- */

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
