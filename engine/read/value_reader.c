#include "engine/read/value_reader.h"

#include <errno.h>
#include <stdlib.h>

static const struct segment *segment_of(const struct version *version, struct run run)
{
    return head_segment(&version->head, run, version->sources->catalog->table);
}

static struct span piece_span(const struct version *version, struct run run, uint32_t at,
                              uint32_t *piece_bytes)
{
    return head_piece(&version->head, run, at, !version->sources->catalog->segment_memory,
                      piece_bytes);
}

/* After a crash, a head may have reached the devices without the end of a run. */
static bool run_remains(const struct version *version, struct run run)
{
    const struct segment *segment = run.bytes ? segment_of(version, run) : NULL;
    uint32_t piece_bytes = 0;
    if (!segment)
        return false;

    struct span last = piece_span(version, run, run.bytes - 1, &piece_bytes);
    return (uint64_t)last.offset + last.size <= segment->appended;
}

/* Readers keep dead pieces from being freed early, though not from being evicted. Returns false if
 * that comes too late for one of the segments. */
static bool count_readers(const struct version *version, int change)
{
    struct table *table = version->sources->catalog->table;
    unsigned seen = 0;

    for (uint32_t number = 0; number < version->head.run_count; number++) {
        uint32_t slot = head_run(&version->head, number).slot;
        if (slot < table->slots)
            seen |= atomic_fetch_add(&table->segments[slot].readers, (unsigned)change);
    }
    return !(seen & READERS_BARRED);
}

static int open_large(struct version *version)
{
    struct head *head = &version->head;

    if (!head_parse(version->record->data, version->record->size, head))
        return -ENOENT;

    version->size = head->value_size;
    version->run_starts = malloc((head->run_count + 1) * sizeof *version->run_starts);
    if (!version->run_starts)
        return -ENOMEM;

    if (!count_readers(version, 1))
        return -ENOENT;

    version->run_starts[0] = 0;
    for (uint32_t number = 0; number < head->run_count; number++) {
        if (!run_remains(version, head_run(head, number)))
            return -ENOENT;
        version->run_starts[number + 1] =
            version->run_starts[number] + head_run(head, number).bytes;
    }
    return 0;
}

int version_open(struct version *version, const struct lookup *lookup)
{
    *version = (struct version){.sources = lookup->sources,
                                .record = lookup->value,
                                .size = lookup->value->size,
                                .sighting = lookup->sighting};

    int rc = lookup->is_head ? open_large(version) : 0;
    if (rc == -ENOENT)
        catalog_try_drop(version->sources->catalog, version->sighting, COUNT_EVICTED_OBJECTS);
    if (rc < 0)
        version_close(version);
    return rc;
}

void version_close(struct version *version)
{
    if (version->run_starts)
        count_readers(version, -1);
    block_release(version->record);
    free(version->run_starts);
}

static size_t size_within(const struct version *version, size_t size, uint64_t offset)
{
    return offset < version->size ? MIN(size, version->size - offset) : 0;
}

size_t version_copy(const struct version *version, void *buffer, size_t size, uint64_t offset)
{
    size = size_within(version, size, offset);
    if (size)
        memcpy(buffer, version->record->data + offset, size);
    return size;
}

static uint32_t run_holding(const struct version *version, uint64_t offset)
{
    uint32_t low = 0;
    uint32_t high = version->head.run_count;

    while (high - low > 1) {
        uint32_t middle = low + (high - low) / 2;
        *(version->run_starts[middle] <= offset ? &low : &high) = middle;
    }
    return low;
}

static void issue_reads(struct range *range);

static void finish_piece(struct piece_read *read, int result)
{
    struct range *range = read->range;

    if (result == -EBADMSG || result == -EIO)
        catalog_try_drop(range->version->sources->catalog, range->version->sighting,
                         COUNT_LOST_OBJECTS);
    if (result < 0)
        range->result = result == -ENOMEM ? result : -ENOENT;

    read->busy = false;
    range->busy_count--;
}

static void on_piece_fetched(struct fetch *fetch)
{
    struct piece_read *read = CONTAINER_OF(fetch, struct piece_read, fetch);
    int rc = fetch->result;

    if (rc == 0) {
        if (fetch->record.kind == RECORD_PIECE && fetch->record.value_size == read->piece_bytes)
            memcpy(read->destination, fetch->record.value + read->skip, read->size);
        else
            rc = -EBADMSG;
        block_release(fetch->block);
    }
    finish_piece(read, rc);
    if (!read->range->is_issuing)
        issue_reads(read->range);
}

/* Returns 1 if a fetch is planned, 0 if the bytes are copied, or an error. */
static int plan_piece(struct piece_read *read, const struct version *version, struct run run,
                      struct span span)
{
    const struct catalog *catalog = version->sources->catalog;
    atomic_uint *ticket = grace_enter(&catalog->services->grace);
    const struct segment *segment = segment_of(version, run);
    int rc = segment ? 0 : -ENOENT;

    if (segment && catalog->segment_memory) {
        memcpy(read->destination,
               catalog_segment_memory(catalog, segment) + span.offset + RECORD_HEADER_BYTES +
                   read->skip,
               read->size);
    } else if (segment) {
        rc = fetch_plan(&read->fetch, version->sources->pieces, FETCH_FOR_GET, segment, span);
        rc = rc < 0 ? rc : 1;
    }
    grace_leave(ticket);
    return rc;
}

static void start_piece(struct range *range, struct piece_read *read)
{
    const struct version *version = range->version;
    uint32_t number = run_holding(version, range->next);
    struct run run = head_run(&version->head, number);
    uint32_t at = (uint32_t)(range->next - version->run_starts[number]);
    struct span span = piece_span(version, run, at, &read->piece_bytes);

    read->range = range;
    read->busy = true;
    read->destination = range->buffer + (range->next - range->start);
    read->skip = at % version->head.piece_bytes;
    read->size = (uint32_t)MIN(read->piece_bytes - read->skip, range->end - range->next);
    range->next += read->size;
    range->busy_count++;

    int rc = plan_piece(read, version, run, span);
    if (rc == 1) {
        range->read_devices |= read->fetch.read_devices;
        fetch_start(&read->fetch, range->queue, on_piece_fetched);
    } else {
        finish_piece(read, rc);
    }
}

static void issue_reads(struct range *range)
{
    range->is_issuing = true;
    for (unsigned i = 0;
         range->result >= 0 && range->next < range->end && range->busy_count < RANGE_WINDOW; i++) {
        if (!range->reads[i % RANGE_WINDOW].busy)
            start_piece(range, &range->reads[i % RANGE_WINDOW]);
    }
    range->is_issuing = false;

    if (!range->busy_count)
        range->done(range->context);
}

void range_start(struct range *range, const struct version *version, void *buffer, size_t size,
                 uint64_t offset, struct io_queue *queue, void (*done)(void *context),
                 void *context)
{
    size = size_within(version, size, offset);

    range->result = (ssize_t)size;
    range->read_devices = false;
    range->version = version;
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
