#include "flash/log/stripe_read.h"

#include <errno.h>
#include <stdlib.h>

#include "flash/log/hedge.h"

enum { IN_PROGRESS = 1, MAX_ERASURE_PATTERNS = 2000 };

static void advance(struct stripe_read *stripe_read);
static void on_chunk_late(struct io *io);

static struct counters *counters_of(const struct stripe_read *stripe_read)
{
    return &stripe_read->source.volume->env->counters;
}

static void split_into_parts(struct stripe_read *stripe_read, uint32_t start, uint32_t end)
{
    unsigned k = stripe_read->ec.data;

    for (uint32_t offset = start; offset < end;) {
        struct read_part *part = &stripe_read->parts[stripe_read->part_count++];
        uint32_t chunk_number = offset / CHUNK_BYTES;

        part->at = offset - start;
        part->size = (k == 1 ? end : MIN(end, (chunk_number + 1) * CHUNK_BYTES)) - offset;
        part->chunk = chunk_number % k;
        part->column = chunk_number / k * CHUNK_BYTES + offset % CHUNK_BYTES;
        part->own.started = false;
        part->others = NULL;
        offset += part->size;
    }
}

int stripe_read_plan(struct stripe_read *stripe_read, struct read_source source,
                     enum read_purpose purpose, const struct segment *segment, struct span span)
{
    uint32_t alignment = source.volume->read_alignment;

    stripe_read->position = (struct record_position){segment->sequence, span.offset};
    uint32_t appended = segment->appended;
    if (!stripe_read->position.sequence || span.offset >= appended)
        return stripe_read->result = -ENOENT;

    /* `written` is a multiple of any alignment, so the two sources never overlap. */
    uint32_t written = segment->written;
    uint32_t start = align_down32(span.offset, alignment);
    uint32_t end = span.offset + MIN(MIN(span.size, STRIPE_READ_MAX_BYTES), appended - span.offset);
    uint32_t buffered = MAX(span.offset, written);

    stripe_read->source = source;
    stripe_read->purpose = purpose;
    stripe_read->segment = segment;
    stripe_read->size = end - span.offset;
    stripe_read->lead = span.offset - start;
    stripe_read->ec = segment->ec;
    stripe_read->checksum_failed = false;
    stripe_read->part_count = 0;
    stripe_read->read_devices = span.offset < written;
    stripe_read->shared =
        shared_buffer_take(source.pool, align_up32(end, alignment) - start, alignment);
    if (!stripe_read->shared)
        return stripe_read->result = -ENOMEM;

    if (end > written)
        device_writer_copy(source.writer, segment, buffered, end - buffered,
                           stripe_read->shared->data + (buffered - start));
    if (stripe_read->read_devices)
        split_into_parts(stripe_read, start, MIN(align_up32(end, alignment), written));
    for (unsigned chunk = 0; chunk < ec_width(stripe_read->ec); chunk++)
        stripe_read->extents[chunk] = segment->extents[chunk];
    return 0;
}

/* ---- Reading chunks ---- */

static bool is_pending(const struct chunk_read *read)
{
    return read->started && read->io.io_request;
}

static bool has_arrived(const struct chunk_read *read)
{
    return read->started && !read->io.io_request && read->io.result == 0;
}

static void on_chunk_done(struct io *io)
{
    advance(CONTAINER_OF(io, struct chunk_read, io)->stripe_read);
}

static void start_read(struct stripe_read *stripe_read, struct read_part *part, unsigned chunk,
                       struct chunk_read *read)
{
    const struct volume *volume = stripe_read->source.volume;
    bool for_get = stripe_read->purpose == READ_FOR_GET;

    read->stripe_read = stripe_read;
    read->part = part;
    read->started = true;
    read->io.kind = IO_READ;
    read->io.size = part->size;
    read->io.done = on_chunk_done;
    read->io.late = on_chunk_late;
    read->io.hedge_delay_ns = part->hedge_delay_ns;
    read->io.io_request = NULL;
    read->io.device = extent_device(volume, stripe_read->extents[chunk]);
    read->io.result = read->io.shared ? -EIO : -ENOMEM;
    if (!read->io.device || !read->io.shared)
        return;

    read->io.offset = extent_offset(volume, stripe_read->extents[chunk]) + part->column;
    if (io_queue_add(stripe_read->queue, &read->io) == 0) {
        count(counters_of(stripe_read), for_get ? COUNT_FLASH_READS : COUNT_UPKEEP_READS, 1);
        count(counters_of(stripe_read), for_get ? COUNT_FLASH_BYTES_READ : COUNT_UPKEEP_BYTES_READ,
              part->size);
    }
}

/* An unresponsive device is read only as a last resort. */
enum reach { RESPONSIVE_DEVICES, ALL_DEVICES };

static bool is_within(const struct stripe_read *stripe_read, unsigned chunk, enum reach reach)
{
    const struct device *device =
        extent_device(stripe_read->source.volume, stripe_read->extents[chunk]);
    return reach == ALL_DEVICES || !device || !io_queue_is_unresponsive(stripe_read->queue, device);
}

static void start_others(struct stripe_read *stripe_read, struct read_part *part, enum reach reach)
{
    unsigned width = ec_width(stripe_read->ec);

    if (!part->others && width > stripe_read->ec.data)
        part->others = calloc(width, sizeof *part->others);

    for (unsigned chunk = 0; part->others && chunk < width; chunk++) {
        struct chunk_read *read = &part->others[chunk];
        if (chunk == part->chunk || read->started || !is_within(stripe_read, chunk, reach))
            continue;

        read->io.shared = shared_buffer_new(part->size, stripe_read->source.volume->read_alignment);
        read->io.buffer = read->io.shared ? read->io.shared->data : NULL;
        start_read(stripe_read, part, chunk, read);
    }
}

static void start_own(struct stripe_read *stripe_read, struct read_part *part)
{
    if (part->own.started)
        return;

    part->own.io.shared = stripe_read->shared;
    part->own.io.buffer = stripe_read->shared->data + part->at;
    start_read(stripe_read, part, part->chunk, &part->own);
}

static void on_chunk_late(struct io *io)
{
    struct chunk_read *read = CONTAINER_OF(io, struct chunk_read, io);

    if (!read->part->others)
        count(counters_of(read->stripe_read), COUNT_HEDGED_READS, 1);
    start_own(read->stripe_read, read->part);
    start_others(read->stripe_read, read->part, ALL_DEVICES);
}

static void start_part(struct stripe_read *stripe_read, struct read_part *part)
{
    /* A scan is not hedged. It has no checksum to tell good bytes from those reconstructed from a
     * stripe that a crash left half written. */
    struct hedge hedge = {.read_own = true};
    if (stripe_read->ec.parity && stripe_read->purpose != READ_FOR_SCAN)
        hedge = hedge_plan(stripe_read->source.volume, stripe_read->queue, stripe_read->ec,
                           stripe_read->extents, part->chunk, part->size);

    part->hedge_delay_ns = hedge.hedge_delay_ns;
    if (hedge.read_own)
        start_own(stripe_read, part);
    if (hedge.read_others) {
        count(counters_of(stripe_read), COUNT_HEDGED_READS, 1);
        start_others(stripe_read, part, RESPONSIVE_DEVICES);
    }
}

/* ---- Putting the bytes together ---- */

static uint64_t others_where(const struct stripe_read *stripe_read, const struct read_part *part,
                             bool (*holds)(const struct chunk_read *read))
{
    uint64_t mask = 0;

    for (unsigned chunk = 0; part->others && chunk < ec_width(stripe_read->ec); chunk++)
        mask |= holds(&part->others[chunk]) ? bit(chunk) : 0;
    return mask;
}

static bool is_available(const struct stripe_read *stripe_read, const struct read_part *part)
{
    return has_arrived(&part->own) ||
           count_bits(others_where(stripe_read, part, has_arrived)) >= stripe_read->ec.data;
}

/* Starts any further reads that could supply the part, and returns whether some are still
 * pending. */
static bool awaits_reads(struct stripe_read *stripe_read, struct read_part *part)
{
    if (!stripe_read->checksum_failed && is_available(stripe_read, part))
        return false;

    if (!stripe_read->checksum_failed && is_pending(&part->own))
        return true;

    start_others(stripe_read, part, RESPONSIVE_DEVICES);
    if (others_where(stripe_read, part, is_pending))
        return true;

    start_own(stripe_read, part);
    start_others(stripe_read, part, ALL_DEVICES);
    return is_pending(&part->own) || others_where(stripe_read, part, is_pending);
}

/* Returns false, and fills `bytes` with zeros, if too few chunks are left. */
static bool copy_or_reconstruct(const struct stripe_read *stripe_read, const struct read_part *part,
                                uint64_t excluded, uint8_t *bytes)
{
    uint64_t present = others_where(stripe_read, part, has_arrived) & ~excluded;
    uint8_t *chunks[MAX_CHUNKS] = {0};

    if (has_arrived(&part->own) && !(excluded & bit(part->chunk))) {
        memcpy(bytes, stripe_read->shared->data + part->at, part->size);
        return true;
    }

    for (uint64_t rest = present; rest; rest &= rest - 1)
        chunks[lowest_bit(rest)] = part->others[lowest_bit(rest)].io.buffer;
    if (erasure_rebuild(stripe_read->ec, chunks, present, part->chunk, bytes, part->size))
        return true;

    memset(bytes, 0, part->size);
    return false;
}

static bool is_valid(struct stripe_read *stripe_read, const struct shared_buffer *shared)
{
    return stripe_read->purpose == READ_FOR_SCAN ||
           record_verify(shared->data + stripe_read->lead, stripe_read->size,
                         &stripe_read->source.volume->env->secret, stripe_read->position,
                         &stripe_read->record);
}

static bool lacked_memory(const struct chunk_read *read)
{
    return read->started && read->io.result == -ENOMEM;
}

/* Whether bytes are missing that might have been read if there had been memory. */
static bool ran_out_of_memory(const struct stripe_read *stripe_read)
{
    for (unsigned i = 0; i < stripe_read->part_count; i++) {
        const struct read_part *part = &stripe_read->parts[i];
        bool lacks_others = stripe_read->ec.parity && !part->others;

        if (!stripe_read->checksum_failed && is_available(stripe_read, part))
            continue;
        if (lacks_others || lacked_memory(&part->own) ||
            others_where(stripe_read, part, lacked_memory))
            return true;
    }
    return false;
}

/* Has the chunks written back that a verified record shows to be damaged. One that was merely slow,
 * or whose device is lost, is not. */
static void report_damage(const struct stripe_read *stripe_read, uint64_t excluded)
{
    for (unsigned i = 0; i < stripe_read->part_count; i++) {
        const struct read_part *part = &stripe_read->parts[i];
        const struct io *own = &part->own.io;
        uint64_t sources = others_where(stripe_read, part, has_arrived) & ~excluded;
        if (!part->own.started || own->io_request || !device_is_usable(own->device) ||
            own->result == -ENOMEM || count_bits(sources) < stripe_read->ec.data ||
            (own->result == 0 && !(excluded & bit(part->chunk))))
            continue;

        damage_list_add(stripe_read->source.volume->damage,
                        &(struct damage){.segment = stripe_read->segment,
                                         .sequence = stripe_read->position.sequence,
                                         .sources = sources,
                                         .start = align_down32(part->column, PAGE_BYTES),
                                         .end = align_up32(part->column + part->size, PAGE_BYTES),
                                         .chunk = (uint8_t)part->chunk,
                                         .is_unreadable = own->result < 0});
    }
}

/* Assembles the range in a new buffer, because a read that is still in flight may yet write to the
 * first. The chunks in the mask `excluded` are treated as lost. */
static int reconstruct(struct stripe_read *stripe_read, uint64_t excluded)
{
    const struct read_part *last = &stripe_read->parts[stripe_read->part_count - 1];
    uint32_t read_bytes = last->at + last->size;
    struct shared_buffer *shared = shared_buffer_new(stripe_read->shared->size, 1);
    if (!shared)
        return -ENOMEM;

    bool is_whole = true;
    memcpy(shared->data + read_bytes, stripe_read->shared->data + read_bytes,
           shared->size - read_bytes);
    for (unsigned i = 0; i < stripe_read->part_count; i++)
        is_whole &= copy_or_reconstruct(stripe_read, &stripe_read->parts[i], excluded,
                                        shared->data + stripe_read->parts[i].at);

    /* The span is an upper bound, so the record may end before a chunk that is lost. A scan must
     * not take a lack of memory for a loss. */
    if (!is_valid(stripe_read, shared) ||
        (stripe_read->purpose == READ_FOR_SCAN && ran_out_of_memory(stripe_read))) {
        shared_buffer_release(shared);
        return is_whole ? -EBADMSG : -EIO;
    }

    shared_buffer_release(stripe_read->shared);
    stripe_read->shared = shared;
    if (stripe_read->ec.parity && stripe_read->purpose != READ_FOR_SCAN) {
        count(counters_of(stripe_read), COUNT_RECONSTRUCTED_READS, 1);
        report_damage(stripe_read, excluded);
    }
    return 0;
}

static int assemble(struct stripe_read *stripe_read)
{
    for (unsigned i = 0; i < stripe_read->part_count; i++) {
        if (!has_arrived(&stripe_read->parts[i].own))
            return reconstruct(stripe_read, 0);
    }
    return is_valid(stripe_read, stripe_read->shared) ? 0 : -EBADMSG;
}

/* The next higher mask with as many bits; 0 after the last. */
static uint64_t next_combination(uint64_t mask, unsigned width)
{
    uint64_t rippled = mask + bit(lowest_bit(mask));
    uint64_t next = rippled | (mask ^ rippled) >> lowest_bit(mask) >> 2;

    return rippled == 0 || log2_floor(next) >= width ? 0 : next;
}

static void count_error(const struct stripe_read *stripe_read, uint64_t chunks)
{
    for (; chunks; chunks &= chunks - 1) {
        struct device *device =
            extent_device(stripe_read->source.volume, stripe_read->extents[lowest_bit(chunks)]);
        if (device)
            device_record_error(device);
    }
}

/* Tries each combination of up to P chunks as the damaged ones. It first tries with none, because
 * more chunks may have arrived by now. */
static int locate_corruption(struct stripe_read *stripe_read)
{
    int rc = reconstruct(stripe_read, 0);
    unsigned patterns = 0;

    if (rc == 0 || rc == -ENOMEM)
        return rc;

    for (unsigned damaged = 1; damaged <= stripe_read->ec.parity; damaged++) {
        for (uint64_t mask = bit(damaged) - 1; mask && patterns < MAX_ERASURE_PATTERNS;
             patterns++) {
            rc = reconstruct(stripe_read, mask);
            if (rc == 0)
                count_error(stripe_read, mask);
            if (rc == 0 || rc == -ENOMEM)
                return rc;
            mask = next_combination(mask, ec_width(stripe_read->ec));
        }
    }
    return -EBADMSG;
}

static void finish(struct stripe_read *stripe_read, int result)
{
    stripe_read->result = result < 0 && ran_out_of_memory(stripe_read) ? -ENOMEM : result;

    for (unsigned i = 0; i < stripe_read->part_count; i++) {
        struct read_part *part = &stripe_read->parts[i];

        if (part->own.started)
            io_abandon(&part->own.io);
        for (unsigned chunk = 0; part->others && chunk < ec_width(stripe_read->ec); chunk++) {
            io_abandon(&part->others[chunk].io);
            shared_buffer_release(part->others[chunk].io.shared);
        }
        free(part->others);
    }

    if (result < 0) {
        shared_buffer_release(stripe_read->shared);
    } else {
        stripe_read->shared->data += stripe_read->lead;
        stripe_read->shared->size = stripe_read->size;
    }
    if (stripe_read->done)
        stripe_read->done(stripe_read);
}

/* Returns the result, or IN_PROGRESS. */
static int try_to_finish(struct stripe_read *stripe_read)
{
    bool waiting = false;

    for (unsigned i = 0; i < stripe_read->part_count; i++)
        waiting |= awaits_reads(stripe_read, &stripe_read->parts[i]);
    if (waiting)
        return IN_PROGRESS;

    int rc = stripe_read->checksum_failed ? locate_corruption(stripe_read) : assemble(stripe_read);
    return rc < 0 && stripe_read->segment->sequence != stripe_read->position.sequence ? -ENOENT
                                                                                      : rc;
}

static void advance(struct stripe_read *stripe_read)
{
    int rc = try_to_finish(stripe_read);

    if (rc == -EBADMSG && !stripe_read->checksum_failed) {
        count(counters_of(stripe_read), COUNT_CHECKSUM_FAILURES, 1);
        stripe_read->checksum_failed = true;
        if (stripe_read->part_count)
            rc = try_to_finish(stripe_read);
    }
    if (rc != IN_PROGRESS)
        finish(stripe_read, rc);
}

void stripe_read_start(struct stripe_read *stripe_read, struct io_queue *queue,
                       void (*done)(struct stripe_read *stripe_read))
{
    stripe_read->result = IN_PROGRESS;
    stripe_read->queue = queue;
    stripe_read->done = done;
    for (unsigned i = 0; i < stripe_read->part_count; i++)
        start_part(stripe_read, &stripe_read->parts[i]);
    advance(stripe_read);
}

int stripe_read_run(struct stripe_read *stripe_read, struct read_source source,
                    enum read_purpose purpose, const struct segment *segment, struct span span,
                    struct io_queue *queue)
{
    /* The grace section keeps a write buffer from being reused while it is copied. */
    atomic_uint *guard = grace_enter(&source.volume->env->grace);
    int rc = stripe_read_plan(stripe_read, source, purpose, segment, span);
    grace_leave(guard);

    if (rc == 0)
        stripe_read_start(stripe_read, queue, NULL);
    while (stripe_read->result == IN_PROGRESS)
        io_queue_poll(queue, UINT64_MAX);
    return stripe_read->result;
}
