#include "flash/log/stripe_read.h"

#include <errno.h>
#include <stdlib.h>

#include "flash/log/hedge.h"

enum { IN_PROGRESS = 1, MAX_GUESSES = 2000 };

static void advance(struct fetch *fetch);
static void on_chunk_late(struct io *io);

static struct counters *counters_of(const struct fetch *fetch)
{
    return &fetch->source.volume->services->counters;
}

static void cut_into_fragments(struct fetch *fetch, uint32_t start, uint32_t end)
{
    unsigned k = fetch->code.data;

    for (uint32_t offset = start; offset < end;) {
        struct fragment *fragment = &fetch->fragments[fetch->fragment_count++];
        uint32_t chunk_number = offset / CHUNK_BYTES;

        fragment->at = offset - start;
        fragment->size = (k == 1 ? end : MIN(end, (chunk_number + 1) * CHUNK_BYTES)) - offset;
        fragment->chunk = chunk_number % k;
        fragment->column = chunk_number / k * CHUNK_BYTES + offset % CHUNK_BYTES;
        fragment->own.started = false;
        fragment->others = NULL;
        offset += fragment->size;
    }
}

int fetch_plan(struct fetch *fetch, struct fetch_source source, enum fetch_purpose purpose,
               const struct segment *segment, struct span span)
{
    uint32_t alignment = source.volume->read_alignment;

    fetch->position = (struct record_position){segment->sequence, span.offset};
    uint32_t appended = segment->appended;
    if (!fetch->position.sequence || span.offset >= appended)
        return fetch->result = -ENOENT;

    /* `written` is a multiple of any alignment, so the two sources never overlap. */
    uint32_t written = segment->written;
    uint32_t start = align_down32(span.offset, alignment);
    uint32_t end = span.offset + MIN(MIN(span.size, FETCH_MAX_BYTES), appended - span.offset);
    uint32_t buffered = MAX(span.offset, written);

    fetch->source = source;
    fetch->purpose = purpose;
    fetch->segment = segment;
    fetch->size = end - span.offset;
    fetch->lead = span.offset - start;
    fetch->code = segment->code;
    fetch->suspicious = false;
    fetch->fragment_count = 0;
    fetch->read_devices = span.offset < written;
    fetch->block = block_take(source.pool, align_up32(end, alignment) - start, alignment);
    if (!fetch->block)
        return fetch->result = -ENOMEM;

    if (end > written)
        writer_copy(source.writer, segment, buffered, end - buffered,
                    fetch->block->data + (buffered - start));
    if (fetch->read_devices)
        cut_into_fragments(fetch, start, MIN(align_up32(end, alignment), written));
    for (unsigned chunk = 0; chunk < code_width(fetch->code); chunk++)
        fetch->extents[chunk] = segment->extents[chunk];
    return 0;
}

/* ---- Reading chunks ---- */

static bool is_pending(const struct chunk_read *read)
{
    return read->started && read->io.flight;
}

static bool has_arrived(const struct chunk_read *read)
{
    return read->started && !read->io.flight && read->io.result == 0;
}

static void on_chunk_done(struct io *io)
{
    advance(CONTAINER_OF(io, struct chunk_read, io)->fetch);
}

static void start_read(struct fetch *fetch, struct fragment *fragment, unsigned chunk,
                       struct chunk_read *read)
{
    const struct volume *volume = fetch->source.volume;
    bool for_get = fetch->purpose == FETCH_FOR_GET;

    read->fetch = fetch;
    read->fragment = fragment;
    read->started = true;
    read->io.kind = IO_READ;
    read->io.size = fragment->size;
    read->io.done = on_chunk_done;
    read->io.late = on_chunk_late;
    read->io.patience_ns = fragment->patience_ns;
    read->io.flight = NULL;
    read->io.device = extent_device(volume, fetch->extents[chunk]);
    read->io.result = read->io.block ? -EIO : -ENOMEM;
    if (!read->io.device || !read->io.block)
        return;

    read->io.offset = extent_offset(volume, fetch->extents[chunk]) + fragment->column;
    if (io_queue_add(fetch->queue, &read->io) == 0) {
        count(counters_of(fetch), for_get ? COUNT_FLASH_READS : COUNT_UPKEEP_READS, 1);
        count(counters_of(fetch), for_get ? COUNT_FLASH_BYTES_READ : COUNT_UPKEEP_BYTES_READ,
              fragment->size);
    }
}

/* A device that has fallen silent is read only as a last resort. */
enum reach { ANSWERING_DEVICES, ALL_DEVICES };

static bool is_within(const struct fetch *fetch, unsigned chunk, enum reach reach)
{
    const struct device *device = extent_device(fetch->source.volume, fetch->extents[chunk]);
    return reach == ALL_DEVICES || !device || !io_queue_is_silent(fetch->queue, device);
}

static void start_others(struct fetch *fetch, struct fragment *fragment, enum reach reach)
{
    unsigned width = code_width(fetch->code);

    if (!fragment->others && width > fetch->code.data)
        fragment->others = calloc(width, sizeof *fragment->others);

    for (unsigned chunk = 0; fragment->others && chunk < width; chunk++) {
        struct chunk_read *read = &fragment->others[chunk];
        if (chunk == fragment->chunk || read->started || !is_within(fetch, chunk, reach))
            continue;

        read->io.block = block_new(fragment->size, fetch->source.volume->read_alignment);
        read->io.buffer = read->io.block ? read->io.block->data : NULL;
        start_read(fetch, fragment, chunk, read);
    }
}

static void start_own(struct fetch *fetch, struct fragment *fragment)
{
    if (fragment->own.started)
        return;

    fragment->own.io.block = fetch->block;
    fragment->own.io.buffer = fetch->block->data + fragment->at;
    start_read(fetch, fragment, fragment->chunk, &fragment->own);
}

static void on_chunk_late(struct io *io)
{
    struct chunk_read *read = CONTAINER_OF(io, struct chunk_read, io);

    if (!read->fragment->others)
        count(counters_of(read->fetch), COUNT_HEDGED_READS, 1);
    start_own(read->fetch, read->fragment);
    start_others(read->fetch, read->fragment, ALL_DEVICES);
}

static void start_fragment(struct fetch *fetch, struct fragment *fragment)
{
    /* A scan could not tell good bytes from those rebuilt out of a row that a crash tore. */
    struct hedge hedge = {.read_own = true};
    if (fetch->code.parity && fetch->purpose != FETCH_FOR_SCAN)
        hedge = hedge_plan(fetch->source.volume, fetch->queue, fetch->code, fetch->extents,
                           fragment->chunk, fragment->size);

    fragment->patience_ns = hedge.patience_ns;
    if (hedge.read_own)
        start_own(fetch, fragment);
    if (hedge.read_others) {
        count(counters_of(fetch), COUNT_HEDGED_READS, 1);
        start_others(fetch, fragment, ANSWERING_DEVICES);
    }
}

/* ---- Putting the bytes together ---- */

static uint64_t others_where(const struct fetch *fetch, const struct fragment *fragment,
                             bool (*holds)(const struct chunk_read *read))
{
    uint64_t mask = 0;

    for (unsigned chunk = 0; fragment->others && chunk < code_width(fetch->code); chunk++)
        mask |= holds(&fragment->others[chunk]) ? bit(chunk) : 0;
    return mask;
}

static bool is_available(const struct fetch *fetch, const struct fragment *fragment)
{
    return has_arrived(&fragment->own) ||
           count_bits(others_where(fetch, fragment, has_arrived)) >= fetch->code.data;
}

/* Starts whatever else could supply the fragment, and reports whether to wait for it. */
static bool awaits_reads(struct fetch *fetch, struct fragment *fragment)
{
    if (!fetch->suspicious && is_available(fetch, fragment))
        return false;

    if (!fetch->suspicious && is_pending(&fragment->own))
        return true;

    start_others(fetch, fragment, ANSWERING_DEVICES);
    if (others_where(fetch, fragment, is_pending))
        return true;

    start_own(fetch, fragment);
    start_others(fetch, fragment, ALL_DEVICES);
    return is_pending(&fragment->own) || others_where(fetch, fragment, is_pending);
}

/* Returns false, and gives zeros, if too few chunks are left. */
static bool supply(const struct fetch *fetch, const struct fragment *fragment, uint64_t distrusted,
                   uint8_t *bytes)
{
    uint64_t present = others_where(fetch, fragment, has_arrived) & ~distrusted;
    uint8_t *chunks[MAX_CHUNKS] = {0};

    if (has_arrived(&fragment->own) && !(distrusted & bit(fragment->chunk))) {
        memcpy(bytes, fetch->block->data + fragment->at, fragment->size);
        return true;
    }

    for (uint64_t rest = present; rest; rest &= rest - 1)
        chunks[lowest_bit(rest)] = fragment->others[lowest_bit(rest)].io.buffer;
    if (erasure_rebuild(fetch->code, chunks, present, fragment->chunk, bytes, fragment->size))
        return true;

    memset(bytes, 0, fragment->size);
    return false;
}

static bool passes(struct fetch *fetch, const struct block *block)
{
    return fetch->purpose == FETCH_FOR_SCAN ||
           record_verify(block->data + fetch->lead, fetch->size,
                         &fetch->source.volume->services->secret, fetch->position, &fetch->record);
}

static bool lacked_memory(const struct chunk_read *read)
{
    return read->started && read->io.result == -ENOMEM;
}

/* Whether bytes are missing that might have been read if there had been memory. */
static bool ran_out_of_memory(const struct fetch *fetch)
{
    for (unsigned i = 0; i < fetch->fragment_count; i++) {
        const struct fragment *fragment = &fetch->fragments[i];
        bool lacks_others = fetch->code.parity && !fragment->others;

        if (!fetch->suspicious && is_available(fetch, fragment))
            continue;
        if (lacks_others || lacked_memory(&fragment->own) ||
            others_where(fetch, fragment, lacked_memory))
            return true;
    }
    return false;
}

/* Into another block, because a read that is still under way may yet write to the first. */
static int rebuild(struct fetch *fetch, uint64_t distrusted)
{
    const struct fragment *last = &fetch->fragments[fetch->fragment_count - 1];
    uint32_t read_bytes = last->at + last->size;
    struct block *block = block_new(fetch->block->size, 1);
    if (!block)
        return -ENOMEM;

    bool is_whole = true;
    memcpy(block->data + read_bytes, fetch->block->data + read_bytes, block->size - read_bytes);
    for (unsigned i = 0; i < fetch->fragment_count; i++)
        is_whole &=
            supply(fetch, &fetch->fragments[i], distrusted, block->data + fetch->fragments[i].at);

    /* The span is an upper bound, so the record may end before a chunk that is lost. A scan must
     * not take a lack of memory for a loss. */
    if (!passes(fetch, block) || (fetch->purpose == FETCH_FOR_SCAN && ran_out_of_memory(fetch))) {
        block_release(block);
        return is_whole ? -EBADMSG : -EIO;
    }

    block_release(fetch->block);
    fetch->block = block;
    if (fetch->code.parity && fetch->purpose != FETCH_FOR_SCAN)
        count(counters_of(fetch), COUNT_RECONSTRUCTED_READS, 1);
    return 0;
}

static int assemble(struct fetch *fetch)
{
    for (unsigned i = 0; i < fetch->fragment_count; i++) {
        if (!has_arrived(&fetch->fragments[i].own))
            return rebuild(fetch, 0);
    }
    return passes(fetch, fetch->block) ? 0 : -EBADMSG;
}

/* The next higher mask with as many bits; 0 after the last. */
static uint64_t next_combination(uint64_t mask, unsigned width)
{
    uint64_t carried = mask + bit(lowest_bit(mask));
    uint64_t next = carried | (mask ^ carried) >> lowest_bit(mask) >> 2;

    return carried == 0 || log2_floor(next) >= width ? 0 : next;
}

static void blame(const struct fetch *fetch, uint64_t chunks)
{
    for (; chunks; chunks &= chunks - 1) {
        struct device *device =
            extent_device(fetch->source.volume, fetch->extents[lowest_bit(chunks)]);
        if (device)
            device_note_error(device);
    }
}

/* The first guess is that none is damaged, because more chunks may have arrived by now. */
static int guess_damaged_chunks(struct fetch *fetch)
{
    int rc = rebuild(fetch, 0);
    unsigned guesses = 0;

    if (rc == 0 || rc == -ENOMEM)
        return rc;

    for (unsigned damaged = 1; damaged <= fetch->code.parity; damaged++) {
        for (uint64_t mask = bit(damaged) - 1; mask && guesses < MAX_GUESSES; guesses++) {
            rc = rebuild(fetch, mask);
            if (rc == 0)
                blame(fetch, mask);
            if (rc == 0 || rc == -ENOMEM)
                return rc;
            mask = next_combination(mask, code_width(fetch->code));
        }
    }
    return -EBADMSG;
}

static void finish(struct fetch *fetch, int result)
{
    fetch->result = result < 0 && ran_out_of_memory(fetch) ? -ENOMEM : result;

    for (unsigned i = 0; i < fetch->fragment_count; i++) {
        struct fragment *fragment = &fetch->fragments[i];

        if (fragment->own.started)
            io_abandon(&fragment->own.io);
        for (unsigned chunk = 0; fragment->others && chunk < code_width(fetch->code); chunk++) {
            io_abandon(&fragment->others[chunk].io);
            block_release(fragment->others[chunk].io.block);
        }
        free(fragment->others);
    }

    if (result < 0) {
        block_release(fetch->block);
    } else {
        fetch->block->data += fetch->lead;
        fetch->block->size = fetch->size;
    }
    if (fetch->done)
        fetch->done(fetch);
}

/* Returns the outcome, or IN_PROGRESS. */
static int try_to_finish(struct fetch *fetch)
{
    bool waiting = false;

    for (unsigned i = 0; i < fetch->fragment_count; i++)
        waiting |= awaits_reads(fetch, &fetch->fragments[i]);
    if (waiting)
        return IN_PROGRESS;

    int rc = fetch->suspicious ? guess_damaged_chunks(fetch) : assemble(fetch);
    return rc < 0 && fetch->segment->sequence != fetch->position.sequence ? -ENOENT : rc;
}

static void advance(struct fetch *fetch)
{
    int rc = try_to_finish(fetch);

    if (rc == -EBADMSG && !fetch->suspicious) {
        count(counters_of(fetch), COUNT_CHECKSUM_FAILURES, 1);
        fetch->suspicious = true;
        if (fetch->fragment_count)
            rc = try_to_finish(fetch);
    }
    if (rc != IN_PROGRESS)
        finish(fetch, rc);
}

void fetch_start(struct fetch *fetch, struct io_queue *queue, void (*done)(struct fetch *fetch))
{
    fetch->result = IN_PROGRESS;
    fetch->queue = queue;
    fetch->done = done;
    for (unsigned i = 0; i < fetch->fragment_count; i++)
        start_fragment(fetch, &fetch->fragments[i]);
    advance(fetch);
}

int fetch_run(struct fetch *fetch, struct fetch_source source, enum fetch_purpose purpose,
              const struct segment *segment, struct span span, struct io_queue *queue)
{
    /* The log's lock does not keep the writer from freeing a buffer that it has written. */
    atomic_uint *ticket = grace_enter(&source.volume->services->grace);
    int rc = fetch_plan(fetch, source, purpose, segment, span);
    grace_leave(ticket);

    if (rc == 0)
        fetch_start(fetch, queue, NULL);
    while (fetch->result == IN_PROGRESS)
        io_queue_poll(queue, UINT64_MAX);
    return fetch->result;
}
