#include "edge/cluster/chunk_format.h"

#include "base/bytes.h"
#include "base/hash.h"

enum { CHECKSUM_BYTES = 8, LAYOUT_HEADER_BYTES = 2 };

/* ---- Layouts ---- */

static size_t holders_bytes(struct ec_params ec)
{
    return ec_width(ec) * sizeof(uint64_t);
}

bool chunk_layout_of(const struct entry *entry, struct chunk_layout *layout)
{
    const uint8_t *bytes = (const uint8_t *)entry->body.at;

    if (!entry_is_coded(entry) || entry->body.size < LAYOUT_HEADER_BYTES)
        return false;

    *layout = (struct chunk_layout){.ec = {bytes[0], bytes[1]}};
    if (!layout->ec.data || layout->ec.data > DATA_SLOTS || layout->ec.parity > 1 ||
        entry->body.size != LAYOUT_HEADER_BYTES + holders_bytes(layout->ec))
        return false;

    memcpy(layout->holders, bytes + LAYOUT_HEADER_BYTES, holders_bytes(layout->ec));
    return true;
}

bool chunk_layout_give(const struct chunk_layout *layout, struct entry *entry)
{
    struct chunk *chunk = chunk_new(LAYOUT_HEADER_BYTES + holders_bytes(layout->ec));

    if (!chunk)
        return false;

    chunk->data[0] = layout->ec.data;
    chunk->data[1] = layout->ec.parity;
    memcpy(chunk->data + LAYOUT_HEADER_BYTES, layout->holders, holders_bytes(layout->ec));

    chunk_release(entry->body_chunk);
    entry->body_chunk = chunk;
    entry->body = view_of_chunk(chunk);
    return true;
}

/* ---- Rows ---- */

struct row row_at(const struct coded_slice *slice, uint32_t offset)
{
    uint32_t data = MAX(slice->ec.data, 1U);
    uint32_t full_bytes = data * SUB_CHUNK_BYTES;
    struct row row = {.number = offset / full_bytes};

    row.start = row.number * full_bytes;
    row.bytes = MIN(full_bytes, slice->bytes - row.start);
    row.sub_chunk_bytes = (row.bytes + data - 1) / data;
    row.chunk_start = row.number * (SUB_CHUNK_HEADER_BYTES + SUB_CHUNK_BYTES);
    row.chunk_end = row.chunk_start + SUB_CHUNK_HEADER_BYTES + row.sub_chunk_bytes;
    return row;
}

/* Moves on to the next row, unless this one is `last`. */
static bool next_row(const struct coded_slice *slice, struct row *row, struct row last)
{
    if (row->number == last.number)
        return false;

    *row = row_at(slice, row->start + row->bytes);
    return true;
}

/* Writes all of a header but its checksum. */
static void write_header(uint8_t *to, const struct coded_slice *slice, unsigned index,
                         struct row row)
{
    store64(to + 8, slice->id);
    store64(to + 16, slice->number);
    store32(to + 24, slice->bytes);
    to[28] = slice->ec.data;
    to[29] = slice->ec.parity;
    to[30] = (uint8_t)index;
    to[31] = (uint8_t)row.number;
}

static uint64_t checksum_of(const uint8_t *sub_chunk, struct row row)
{
    return hash_public(sub_chunk + CHECKSUM_BYTES,
                       SUB_CHUNK_HEADER_BYTES - CHECKSUM_BYTES + row.sub_chunk_bytes);
}

/* ---- Encoding ---- */

static void encode_row(const struct coded_slice *slice, struct row row, struct output *bytes,
                       struct chunk *const *chunks)
{
    uint8_t *parts[MAX_HOLDERS] = {0};
    size_t left = row.bytes;

    for (unsigned i = 0; i < ec_width(slice->ec); i++) {
        parts[i] = chunks[i]->data + row.chunk_start + SUB_CHUNK_HEADER_BYTES;
        if (i >= slice->ec.data)
            continue;

        size_t taken = output_read(bytes, parts[i], MIN(left, row.sub_chunk_bytes));
        memset(parts[i] + taken, 0, row.sub_chunk_bytes - taken);
        left -= taken;
    }
    if (slice->ec.parity)
        erasure_encode(slice->ec, parts, row.sub_chunk_bytes);

    for (unsigned i = 0; i < ec_width(slice->ec); i++) {
        uint8_t *sub_chunk = chunks[i]->data + row.chunk_start;

        write_header(sub_chunk, slice, i, row);
        store64(sub_chunk, checksum_of(sub_chunk, row));
    }
}

bool chunks_encode(const struct coded_slice *slice, struct output *bytes, struct chunk **chunks)
{
    struct row row = row_at(slice, 0);
    struct row last = row_at(slice, slice->bytes - 1);
    bool has_memory = true;

    for (unsigned i = 0; i < ec_width(slice->ec); i++) {
        chunks[i] = chunk_new(last.chunk_end);
        has_memory &= chunks[i] != NULL;
    }
    if (!has_memory)
        return false;

    do
        encode_row(slice, row, bytes, chunks);
    while (next_row(slice, &row, last));
    return true;
}

/* ---- Decoding ---- */

enum chunk_check chunk_check(const struct coded_slice *slice, unsigned index, struct row first,
                             struct row last, const struct chunk *part)
{
    struct row row = first;

    if (!part || part->size != last.chunk_end - first.chunk_start)
        return CHUNK_ABSENT;

    do {
        const uint8_t *sub_chunk = part->data + row.chunk_start - first.chunk_start;
        uint8_t expected[SUB_CHUNK_HEADER_BYTES];

        write_header(expected, slice, index, row);
        if (memcmp(sub_chunk + CHECKSUM_BYTES, expected + CHECKSUM_BYTES,
                   sizeof expected - CHECKSUM_BYTES) != 0)
            return CHUNK_ABSENT;
        if (load64(sub_chunk) != checksum_of(sub_chunk, row))
            return CHUNK_DAMAGED;
    } while (next_row(slice, &row, last));
    return CHUNK_GOOD;
}

static bool rebuild_row(const struct coded_slice *slice, unsigned index, struct row first,
                        struct row row, struct chunk *const *parts, struct chunk *result)
{
    uint8_t *sources[MAX_HOLDERS] = {0};
    uint64_t present = 0;

    for (unsigned i = 0; i < ec_width(slice->ec); i++) {
        if (parts[i]) {
            sources[i] = row_bytes_in(parts[i], first, row);
            present |= bit(i);
        }
    }
    return erasure_rebuild(slice->ec, sources, present, index, row_bytes_in(result, first, row),
                           row.sub_chunk_bytes);
}

struct chunk *chunk_rebuild(const struct coded_slice *slice, unsigned index, struct row first,
                            struct row last, struct chunk *const *parts)
{
    struct chunk *result = chunk_new(last.chunk_end - first.chunk_start);
    struct row row = first;

    while (result && rebuild_row(slice, index, first, row, parts, result)) {
        if (!next_row(slice, &row, last))
            return result;
    }
    chunk_release(result);
    return NULL;
}
