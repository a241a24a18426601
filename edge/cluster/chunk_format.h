/* How a large body is coded into chunks. It does no I/O.
 *
 * Each slice of the body is cut into rows of K sub-chunks, and a row gains P sub-chunks of parity.
 * Chunk i of a slice is sub-chunk i of each of its rows, so a range needs only its own rows:
 *
 *   chunk     = sub-chunk of row 0 | sub-chunk of row 1 | ...
 *   sub-chunk = checksum:8 | response id:8 | slice:8 | slice's length:4 | K | P | index | row |
 * bytes
 *
 * A slice's last row may be shorter, and is padded with zeroes to K equal parts. A reader compares
 * each header with the one that it expects, so it never joins chunks of two versions. */
#pragma once

#include "base/erasure.h"
#include "edge/http/store/entry.h"
#include "edge/net/output.h"
#include "placement/placement.h"

enum {
    SUB_CHUNK_BYTES = 64 * 1024,
    SUB_CHUNK_HEADER_BYTES = 32,
    MAX_CHUNK_BYTES = SLICE_BYTES / SUB_CHUNK_BYTES * (SUB_CHUNK_HEADER_BYTES + SUB_CHUNK_BYTES),
};

/* What a coded entry has in place of its body: K | P | the hash of each holder's id. */
struct chunk_layout {
    struct ec_params ec;
    uint64_t holders[MAX_HOLDERS];
};

/* Returns false if the entry has no layout that this version can read. */
bool chunk_layout_of(const struct entry *entry, struct chunk_layout *layout);

/* Returns false when out of memory. */
bool chunk_layout_give(const struct chunk_layout *layout, struct entry *entry);

/* One slice of one response. */
struct coded_slice {
    struct ec_params ec;
    uint64_t id;
    uint64_t number;
    uint32_t bytes; /* 1 to SLICE_BYTES */
};

struct row {
    unsigned number;
    uint32_t start; /* in the slice */
    uint32_t bytes;
    uint32_t sub_chunk_bytes;
    uint32_t chunk_start; /* of its sub-chunk in each chunk, with the header */
    uint32_t chunk_end;
};

/* The row that has this byte of the slice. */
struct row row_at(const struct coded_slice *slice, uint32_t offset);

/* Takes the slice off the front of `bytes`, and makes its K + P chunks. Returns false when out of
 * memory. Either way the caller releases them. */
bool chunks_encode(const struct coded_slice *slice, struct output *bytes, struct chunk **chunks);

enum chunk_check { CHUNK_GOOD, CHUNK_ABSENT, CHUNK_DAMAGED };

/* Checks the part of chunk `index` that has the rows from `first` to `last`. A part of another
 * version counts as absent, as does NULL. */
enum chunk_check chunk_check(const struct coded_slice *slice, unsigned index, struct row first,
                             struct row last, const struct chunk *part);

/* Rebuilds such a part of data chunk `index` from K others, which have passed chunk_check. `parts`
 * is NULL where there is none. The result's headers are not filled in. Returns NULL when out of
 * memory. */
struct chunk *chunk_rebuild(const struct coded_slice *slice, unsigned index, struct row first,
                            struct row last, struct chunk *const *parts);

/* Where a row's bytes are, in a part that begins with the row `first`. */
static inline uint8_t *row_bytes_in(const struct chunk *part, struct row first, struct row row)
{
    return part->data + row.chunk_start - first.chunk_start + SUB_CHUNK_HEADER_BYTES;
}
