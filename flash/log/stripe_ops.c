#include "flash/log/stripe_ops.h"

#include <stdlib.h>

#include "base/error.h"

/* One range of each of a segment's extents, in memory. It starts zeroed, and can be read into
 * again.
 */
struct stripe {
    uint32_t column;
    uint32_t size;
    uint64_t present; /* masks of chunks */
    uint64_t unreadable;
    uint8_t *chunks[MAX_CHUNKS];
    struct io reads[MAX_CHUNKS]; /* by chunk; each keeps its buffer */
    struct io write;             /* its buffer takes a reconstructed chunk */
};

size_t stripe_step_bytes(struct ec_params ec)
{
    return ec.parity ? (size_t)ec_width(ec) * (CHUNK_BYTES + PAGE_BYTES) : 0;
}

void stripe_cursor_begin(struct stripe_cursor *stripes, const struct segment *segment)
{
    uint32_t k = segment->ec.data;
    uint32_t written = segment->written;

    *stripes = (struct stripe_cursor){.ec = segment->ec,
                                      .stream = segment_write_stream(segment),
                                      .may_be_torn = segment->has_unsummarized};
    stripes->end =
        k == 1 ? written : (written + k * CHUNK_BYTES - 1) / (k * CHUNK_BYTES) * CHUNK_BYTES;
    for (unsigned chunk = 0; chunk < ec_width(stripes->ec); chunk++)
        stripes->extents[chunk] = segment->extents[chunk];
}

/* ---- Reading a stripe ---- */

static void release_stripe(struct stripe *stripe)
{
    for (unsigned chunk = 0; chunk < MAX_CHUNKS; chunk++) {
        io_abandon(&stripe->reads[chunk]);
        shared_buffer_release(stripe->reads[chunk].shared);
    }
    shared_buffer_release(stripe->write.shared);
}

/* Points a request at an extent, and gives it a buffer if it has none. Its device is NULL if the
 * extent is lost. Returns false when out of memory. */
static bool prepare_io(struct io *io, const struct volume *volume, uint32_t extent,
                       const struct stripe *stripe)
{
    io->device = extent_device(volume, extent);
    io->result = 0;
    if (!io->device)
        return true;

    if (!io->shared)
        io->shared = shared_buffer_new(CHUNK_BYTES, PAGE_BYTES);
    io->buffer = io->shared ? io->shared->data : NULL;
    io->size = stripe->size;
    io->offset = extent_offset(volume, extent) + stripe->column;
    return io->shared != NULL;
}

/* Starts to read the cursor's next stripe, and moves the cursor on. */
static int start_reads(struct stripe_cursor *stripes, const struct volume *volume,
                       struct io_queue *queue, struct stripe *stripe)
{
    stripe->column = stripes->column;
    stripe->size = MIN(CHUNK_BYTES, stripes->end - stripes->column);
    stripes->column += stripe->size;

    for (unsigned chunk = 0; chunk < ec_width(stripes->ec); chunk++) {
        struct io *read = &stripe->reads[chunk];

        read->kind = IO_READ;
        if (!prepare_io(read, volume, stripes->extents[chunk], stripe))
            return fail_no_memory();
        if (!read->device)
            continue;

        stripe->chunks[chunk] = read->buffer;
        (void)io_queue_add(queue, read);
        count(&volume->env->counters, COUNT_UPKEEP_READS, 1);
        count(&volume->env->counters, COUNT_UPKEEP_BYTES_READ, stripe->size);
    }
    return 0;
}

static int finish_reads(struct ec_params ec, struct io_queue *queue, struct stripe *stripe)
{
    (void)io_queue_wait(queue, stripe->reads, ec_width(ec));
    stripe->present = stripe->unreadable = 0;

    for (unsigned chunk = 0; chunk < ec_width(ec); chunk++) {
        struct io *read = &stripe->reads[chunk];

        /* A chunk that is skipped now is lost for good, so a failed read is tried once more. */
        if (read->result < 0 && device_is_usable(read->device))
            (void)io_queue_run(queue, read, 1);
        if (read->result == -ENOMEM)
            return fail_no_memory();
        if (read->device)
            *(read->result == 0 ? &stripe->present : &stripe->unreadable) |= bit(chunk);
    }
    return 0;
}

/* Also gives the stripe a buffer to reconstruct into. */
static int read_stripe(struct stripe_cursor *stripes, const struct volume *volume,
                       struct io_queue *queue, struct stripe *stripe)
{
    stripe->write.shared = shared_buffer_new(CHUNK_BYTES, PAGE_BYTES);

    int rc = stripe->write.shared ? start_reads(stripes, volume, queue, stripe) : fail_no_memory();
    return rc < 0 ? rc : finish_reads(stripes->ec, queue, stripe);
}

/* ---- Rebuilding ---- */

/* Returns the bytes that it has started to write, or an error. */
static int start_write(const struct stripe_cursor *stripes, const struct volume *volume,
                       struct io_queue *queue, const struct stripe_rebuild *rebuild,
                       struct stripe *stripe)
{
    struct io *write = &stripe->write;

    int rc = finish_reads(stripes->ec, queue, stripe);
    if (rc == 0)
        rc = io_queue_wait(queue, write, 1);
    if (rc < 0)
        return rc;

    write->kind = IO_WRITE;
    write->stream = stripes->stream;
    if (!prepare_io(write, volume, rebuild->target, stripe))
        return fail_no_memory();
    if (!write->device)
        return -EIO;
    if (!erasure_rebuild(stripes->ec, stripe->chunks, stripe->present, rebuild->chunk,
                         write->buffer, stripe->size))
        return 0;

    count(&volume->env->counters, COUNT_REBUILD_BYTES_WRITTEN, stripe->size);
    (void)io_queue_add(queue, write);
    return (int)stripe->size;
}

/* The stripes of `window` are used in turn. As soon as one has been reconstructed, its write
 * starts, and so do the reads of the next stripe to use its buffers. */
static int run_window(struct stripe_cursor *stripes, const struct volume *volume,
                      struct io_queue *queue, const struct stripe_rebuild *rebuild,
                      struct stripe *window)
{
    int written_bytes = 0;

    for (unsigned started = 0, finished = 0;;) {
        int rc = 0;

        if (started - finished < rebuild->depth && started < rebuild->max_stripes &&
            stripe_cursor_has_more(stripes))
            rc = start_reads(stripes, volume, queue, &window[started++ % rebuild->depth]);
        else if (finished < started)
            rc = start_write(stripes, volume, queue, rebuild, &window[finished++ % rebuild->depth]);
        else
            return written_bytes;

        if (rc < 0)
            return rc;
        written_bytes += rc;
        io_queue_poll(queue, 0);
    }
}

int stripe_rebuild_next(struct stripe_cursor *stripes, const struct volume *volume,
                        struct io_queue *queue, const struct stripe_rebuild *rebuild)
{
    uint32_t first_column = stripes->column;
    struct stripe *window = calloc(rebuild->depth, sizeof *window);
    if (!window)
        return fail_no_memory();

    discarder_cancel(volume->discarder, rebuild->target);
    int rc = run_window(stripes, volume, queue, rebuild, window);

    /* Even after an error, no write may be left in flight: the target is going to be reused. */
    for (unsigned i = 0; i < rebuild->depth; i++) {
        int write_rc = io_queue_wait(queue, &window[i].write, 1);

        rc = write_rc < 0 ? write_rc : rc;
        release_stripe(&window[i]);
    }
    free(window);

    if (rc == -ENOMEM)
        stripes->column = first_column;
    return rc;
}

/* ---- Checking ---- */

static bool chunks_agree(struct ec_params ec, const struct stripe *stripe)
{
    uint8_t *expected = stripe->write.shared->data;
    uint64_t spare = stripe->present;

    for (unsigned i = 0; spare && i < ec.data; i++)
        spare &= spare - 1;
    for (; spare; spare &= spare - 1) {
        if (!erasure_rebuild(ec, stripe->chunks, stripe->present, lowest_bit(spare), expected,
                             stripe->size) ||
            memcmp(expected, stripe->chunks[lowest_bit(spare)], stripe->size) != 0)
            return false;
    }
    return !stripe->unreadable;
}

int stripe_check_next(struct stripe_cursor *stripes, const struct volume *volume,
                      struct io_queue *queue)
{
    struct stripe stripe = {0};

    int rc = read_stripe(stripes, volume, queue, &stripe);
    if (rc == 0)
        rc = chunks_agree(stripes->ec, &stripe);
    release_stripe(&stripe);
    return rc;
}

/* ---- Correcting damage ---- */

static bool page_differs(const struct stripe *stripe, unsigned chunk, uint32_t at)
{
    return memcmp(stripe->chunks[chunk] + at, stripe->write.shared->data + at, PAGE_BYTES) != 0;
}

/* Parity alone cannot tell which chunk of a stripe is wrong. A record's checksum has told that for
 * `range`, so its pages that differ are corrected, with the run of differing pages on either side.
 * A difference elsewhere may be another chunk's damage, and writing there would spread it. */
static struct span find_wrong_pages(const struct stripe *stripe, unsigned chunk, struct span range)
{
    uint32_t start = range.offset;
    uint32_t end = range.offset + range.size;

    while (start < end && !page_differs(stripe, chunk, start))
        start += PAGE_BYTES;
    while (start < end && !page_differs(stripe, chunk, end - PAGE_BYTES))
        end -= PAGE_BYTES;
    if (start == end)
        return (struct span){0};

    while (start && page_differs(stripe, chunk, start - PAGE_BYTES))
        start -= PAGE_BYTES;
    while (end < stripe->size && page_differs(stripe, chunk, end))
        end += PAGE_BYTES;
    return (struct span){start, end - start};
}

/* Returns the range of the stripe to write, which is empty if the damage is gone or cannot be
 * corrected now. `range` is the reported damage, within the stripe. */
static struct span find_correction(struct ec_params ec, const struct stripe *stripe,
                                   const struct damage *damage, struct span range)
{
    uint64_t expected = damage->is_unreadable ? stripe->unreadable : stripe->present;

    if (!(expected & bit(damage->chunk)) ||
        !erasure_rebuild(ec, stripe->chunks, stripe->present & damage->sources, damage->chunk,
                         stripe->write.shared->data, stripe->size))
        return (struct span){0};
    return damage->is_unreadable ? range : find_wrong_pages(stripe, damage->chunk, range);
}

int stripe_plan_correction(const struct stripe_cursor *stripes, const struct volume *volume,
                           struct io_queue *queue, struct damage *damage, struct io *write)
{
    uint32_t stripe_start = align_down32(damage->start, CHUNK_BYTES);
    uint32_t stripe_end = MIN(stripe_start + CHUNK_BYTES, stripes->end);
    uint32_t start = damage->start;
    uint32_t end = MIN(damage->end, stripe_end);

    damage->start = start < end ? end : damage->end;
    if (start >= end)
        return 0;

    /* Where the neighbouring pages say nothing about the damage, they are not read. */
    bool reads_all = !damage->is_unreadable && !stripes->may_be_torn;
    struct stripe_cursor cursor = *stripes;
    struct stripe stripe = {0};
    struct span wrong = {0};

    cursor.column = reads_all ? stripe_start : start;
    cursor.end = reads_all ? stripe_end : end;
    int rc = read_stripe(&cursor, volume, queue, &stripe);
    if (rc == 0)
        wrong = find_correction(stripes->ec, &stripe, damage,
                                (struct span){start - stripe.column, end - start});

    if (wrong.size) {
        const struct io *own = &stripe.reads[damage->chunk];

        *write = (struct io){.kind = IO_WRITE,
                             .device = own->device,
                             .buffer = stripe.write.shared->data + wrong.offset,
                             .size = wrong.size,
                             .offset = own->offset + wrong.offset,
                             .stream = stripes->stream,
                             .shared = shared_buffer_hold(stripe.write.shared)};
    }
    release_stripe(&stripe);
    return rc < 0 ? rc : wrong.size > 0;
}
