#include "flash/log/stripe_ops.h"

#include "base/error.h"

struct row {
    uint32_t column;
    uint32_t size;
    uint64_t present;
    uint64_t unreadable;
    struct block *blocks[MAX_CHUNKS];
    uint8_t *chunks[MAX_CHUNKS];
    struct block *result;
};

size_t rows_bytes(struct code code)
{
    return code.parity ? (size_t)code_width(code) * (CHUNK_BYTES + PAGE_BYTES) : 0;
}

void rows_begin(struct rows *rows, const struct segment *segment)
{
    uint32_t k = segment->code.data;
    uint32_t written = segment->written;

    *rows = (struct rows){.code = segment->code};
    rows->end =
        k == 1 ? written : (written + k * CHUNK_BYTES - 1) / (k * CHUNK_BYTES) * CHUNK_BYTES;
    for (unsigned chunk = 0; chunk < code_width(rows->code); chunk++)
        rows->extents[chunk] = segment->extents[chunk];
}

static void release_row(struct row *row)
{
    for (unsigned chunk = 0; chunk < MAX_CHUNKS; chunk++)
        block_release(row->blocks[chunk]);
    block_release(row->result);
}

static int read_next_row(struct rows *rows, const struct volume *volume, struct io_queue *queue,
                         struct row *row)
{
    struct io ios[MAX_CHUNKS];
    unsigned chunk_of[MAX_CHUNKS];
    unsigned reads = 0;

    *row = (struct row){.column = rows->column, .size = MIN(CHUNK_BYTES, rows->end - rows->column)};
    row->result = block_new(row->size, PAGE_BYTES);
    if (!row->result)
        return fail_no_memory();

    for (unsigned chunk = 0; chunk < code_width(rows->code); chunk++) {
        struct device *device = extent_device(volume, rows->extents[chunk]);
        if (!device)
            continue;

        row->blocks[chunk] = block_new(row->size, PAGE_BYTES);
        if (!row->blocks[chunk])
            return fail_no_memory();
        row->chunks[chunk] = row->blocks[chunk]->data;
        chunk_of[reads] = chunk;
        ios[reads++] =
            (struct io){.kind = IO_READ,
                        .device = device,
                        .buffer = row->chunks[chunk],
                        .block = row->blocks[chunk],
                        .size = row->size,
                        .offset = extent_offset(volume, rows->extents[chunk]) + row->column};
    }

    /* A chunk that is passed over now is lost for good, so an error gets a second try. */
    (void)io_queue_run(queue, ios, reads);
    for (unsigned i = 0; i < reads; i++) {
        if (ios[i].result < 0 && device_is_usable(ios[i].device))
            (void)io_queue_run(queue, &ios[i], 1);
    }

    count(&volume->services->counters, COUNT_UPKEEP_READS, reads);
    count(&volume->services->counters, COUNT_UPKEEP_BYTES_READ, (uint64_t)reads * row->size);
    for (unsigned i = 0; i < reads; i++)
        *(ios[i].result == 0 ? &row->present : &row->unreadable) |= bit(chunk_of[i]);
    rows->column += row->size;
    return 0;
}

static int write_result(const struct row *row, const struct volume *volume, struct io_queue *queue,
                        uint32_t target)
{
    struct io io = {.kind = IO_WRITE,
                    .device = extent_device(volume, target),
                    .buffer = row->result->data,
                    .block = row->result,
                    .size = row->size,
                    .offset = extent_offset(volume, target) + row->column};
    if (!io.device)
        return -EIO;

    count(&volume->services->counters, COUNT_REBUILD_BYTES_WRITTEN, row->size);
    int rc = io_queue_run(queue, &io, 1);
    return rc < 0 ? rc : (int)row->size;
}

int rows_rebuild_next(struct rows *rows, const struct volume *volume, struct io_queue *queue,
                      unsigned chunk, uint32_t target)
{
    struct row row;

    int rc = read_next_row(rows, volume, queue, &row);
    if (rc == 0 &&
        erasure_rebuild(rows->code, row.chunks, row.present, chunk, row.result->data, row.size))
        rc = write_result(&row, volume, queue, target);
    release_row(&row);
    return rc;
}

static bool chunks_agree(struct code code, const struct row *row)
{
    uint64_t spare = row->present;

    for (unsigned i = 0; spare && i < code.data; i++)
        spare &= spare - 1;
    for (; spare; spare &= spare - 1) {
        if (!erasure_rebuild(code, row->chunks, row->present, lowest_bit(spare), row->result->data,
                             row->size) ||
            memcmp(row->result->data, row->chunks[lowest_bit(spare)], row->size) != 0)
            return false;
    }
    return !row->unreadable;
}

int rows_check_next(struct rows *rows, const struct volume *volume, struct io_queue *queue)
{
    struct row row;

    int rc = read_next_row(rows, volume, queue, &row);
    if (rc == 0)
        rc = chunks_agree(rows->code, &row);
    release_row(&row);
    return rc;
}
