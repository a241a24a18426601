#include "engine/read/value_reader.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/reclaim/fragment_refs.h"

static const struct segment *segment_of(const struct value_reader *reader, struct fragment_run run)
{
    return manifest_segment(&reader->manifest, run, reader->read_context->object_map->table);
}

static struct span span_of_fragment(const struct value_reader *reader, struct fragment_run run,
                                    uint32_t at, uint32_t *fragment_bytes)
{
    return manifest_fragment(&reader->manifest, run, at,
                             reader->read_context->object_map->journal != NULL, fragment_bytes);
}

/* After a crash, a manifest may have reached the devices without the end of a run. */
static bool run_remains(const struct value_reader *reader, struct fragment_run run)
{
    const struct segment *segment = run.bytes ? segment_of(reader, run) : NULL;
    uint32_t fragment_bytes = 0;
    if (!segment)
        return false;

    struct span last = span_of_fragment(reader, run, run.bytes - 1, &fragment_bytes);
    return (uint64_t)last.offset + last.size <= segment->appended;
}

/* Readers keep dead fragments from being freed early, though not from being evicted. Returns false
 * if that comes too late for one of the segments. */
static bool count_readers(const struct value_reader *reader, bool is_entering)
{
    struct segment_table *table = reader->read_context->object_map->table;
    unsigned seen = 0;

    for (uint32_t number = 0; number < reader->manifest.run_count; number++) {
        uint32_t slot = manifest_run(&reader->manifest, number).slot;
        if (slot < table->slots && is_entering)
            seen |= atomic_fetch_add(&table->segments[slot].readers, 1);
        else if (slot < table->slots)
            fragment_refs_leave(table, &table->segments[slot]);
    }
    return !(seen & READERS_BARRED);
}

static int open_large(struct value_reader *reader)
{
    struct manifest *manifest = &reader->manifest;

    if (!manifest_parse(reader->record->data, reader->record->size, manifest))
        return -ENOENT;

    reader->size = manifest->value_size;
    reader->run_starts = malloc((manifest->run_count + 1) * sizeof *reader->run_starts);
    if (!reader->run_starts)
        return -ENOMEM;

    if (!count_readers(reader, true))
        return -ENOENT;

    reader->run_starts[0] = 0;
    for (uint32_t number = 0; number < manifest->run_count; number++) {
        if (!run_remains(reader, manifest_run(manifest, number)))
            return -ENOENT;
        reader->run_starts[number + 1] =
            reader->run_starts[number] + manifest_run(manifest, number).bytes;
    }
    return 0;
}

int value_reader_open(struct value_reader *reader, const struct lookup *lookup)
{
    *reader = (struct value_reader){.read_context = lookup->read_context,
                                    .record = lookup->value,
                                    .size = lookup->value->size,
                                    .record_ref = lookup->record_ref};

    int rc = lookup->is_manifest ? open_large(reader) : 0;
    if (rc == -ENOENT)
        object_map_try_drop(reader->read_context->object_map, reader->record_ref,
                            COUNT_EVICTED_OBJECTS);
    if (rc < 0)
        value_reader_close(reader);
    return rc;
}

void value_reader_close(struct value_reader *reader)
{
    if (reader->run_starts)
        count_readers(reader, false);
    shared_buffer_release(reader->record);
    free(reader->run_starts);
}

static size_t size_within(const struct value_reader *reader, size_t size, uint64_t offset)
{
    return offset < reader->size ? MIN(size, reader->size - offset) : 0;
}

size_t value_reader_copy(const struct value_reader *reader, void *buffer, size_t size,
                         uint64_t offset)
{
    size = size_within(reader, size, offset);
    if (size)
        memcpy(buffer, reader->record->data + offset, size);
    return size;
}

static uint32_t run_holding(const struct value_reader *reader, uint64_t offset)
{
    uint32_t low = 0;
    uint32_t high = reader->manifest.run_count;

    while (high - low > 1) {
        uint32_t middle = low + (high - low) / 2;
        *(reader->run_starts[middle] <= offset ? &low : &high) = middle;
    }
    return low;
}

static void issue_reads(struct range *range);

static void finish_fragment(struct fragment_read *read, int result)
{
    struct range *range = read->range;

    if (result == -EBADMSG || result == -EIO)
        object_map_try_drop(range->value_reader->read_context->object_map,
                            range->value_reader->record_ref, COUNT_LOST_OBJECTS);
    if (result < 0)
        range->result = result == -ENOMEM ? result : -ENOENT;

    read->busy = false;
    range->busy_count--;
}

static void on_fragment_read(struct stripe_read *stripe_read)
{
    struct fragment_read *read = CONTAINER_OF(stripe_read, struct fragment_read, stripe_read);
    int rc = stripe_read->result;

    if (rc == 0) {
        if (stripe_read->record.kind == RECORD_FRAGMENT &&
            stripe_read->record.value_size == read->fragment_bytes)
            memcpy(read->destination, stripe_read->record.value + read->skip, read->size);
        else
            rc = -EBADMSG;
        shared_buffer_release(stripe_read->shared);
    }
    finish_fragment(read, rc);
    if (!read->range->is_issuing)
        issue_reads(read->range);
}

/* Returns 1 if a read is planned, 0 if the bytes are copied, or an error. */
static int plan_fragment(struct fragment_read *read, const struct value_reader *reader,
                         struct fragment_run run, struct span span)
{
    const struct object_map *object_map = reader->read_context->object_map;
    atomic_uint *guard = grace_enter(&object_map->env->grace);
    const struct segment *segment = segment_of(reader, run);
    int rc = segment ? 0 : -ENOENT;

    if (segment && !object_map->journal) {
        memcpy(read->destination,
               object_map_segment_memory(object_map, segment) + span.offset + RECORD_HEADER_BYTES +
                   read->skip,
               read->size);
    } else if (segment) {
        rc = stripe_read_plan(&read->stripe_read, reader->read_context->fragments, READ_FOR_GET,
                              segment, span);
        rc = rc < 0 ? rc : 1;
    }
    grace_leave(guard);
    return rc;
}

static void start_fragment(struct range *range, struct fragment_read *read)
{
    const struct value_reader *reader = range->value_reader;
    uint32_t number = run_holding(reader, range->next);
    struct fragment_run run = manifest_run(&reader->manifest, number);
    uint32_t at = (uint32_t)(range->next - reader->run_starts[number]);
    struct span span = span_of_fragment(reader, run, at, &read->fragment_bytes);

    read->range = range;
    read->busy = true;
    read->destination = range->buffer + (range->next - range->start);
    read->skip = at % reader->manifest.fragment_bytes;
    read->size = (uint32_t)MIN(read->fragment_bytes - read->skip, range->end - range->next);
    range->next += read->size;
    range->busy_count++;

    int rc = plan_fragment(read, reader, run, span);
    if (rc == 1) {
        range->read_devices |= read->stripe_read.read_devices;
        stripe_read_start(&read->stripe_read, range->queue, on_fragment_read);
    } else {
        finish_fragment(read, rc);
    }
}

static void issue_reads(struct range *range)
{
    range->is_issuing = true;
    for (unsigned i = 0;
         range->result >= 0 && range->next < range->end && range->busy_count < RANGE_WINDOW; i++) {
        if (!range->reads[i % RANGE_WINDOW].busy)
            start_fragment(range, &range->reads[i % RANGE_WINDOW]);
    }
    range->is_issuing = false;

    if (!range->busy_count)
        range->done(range->context);
}

void range_start(struct range *range, const struct value_reader *reader, void *buffer, size_t size,
                 uint64_t offset, struct io_queue *queue, void (*done)(void *context),
                 void *context)
{
    size = size_within(reader, size, offset);

    range->result = (ssize_t)size;
    range->read_devices = false;
    range->value_reader = reader;
    range->buffer = buffer;
    range->start = range->next = offset;
    range->end = offset + size;
    range->queue = queue;
    range->done = done;
    range->context = context;
    range->busy_count = 0;
    for (unsigned i = 0; i < RANGE_WINDOW; i++)
        range->reads[i].busy = false;
    issue_reads(range);
}
