/* The head of a large value: the record that is written last, and says where the pieces lie.
 *
 *   | value size, 8 | last sequence, 8 | piece size, 4 | runs |
 *   run: | segment slot, 4 | offset, 4 | bytes of the value, 4 |
 *
 * A run is pieces that follow each other in one segment, all of the piece size but perhaps the
 * last. Its segment is still the one that it was written to if its sequence number is no later than
 * `last sequence`, the latest that had been given out when the head was written. */
#pragma once

#include "base/bytes.h"
#include "base/record.h"
#include "flash/log/segment_table.h"

enum { MANIFEST_FIXED_BYTES = 20, RUN_BYTES = 12 };

struct fragment_run {
    uint32_t slot;
    uint32_t offset;
    uint32_t bytes;
};

struct manifest {
    uint64_t value_size;
    uint64_t last_sequence;
    uint32_t fragment_bytes;
    uint32_t run_count;
    const uint8_t *runs;
};

/* The sizes that a cache with these extents works with. */
struct value_limits {
    uint32_t record_bytes; /* a value up to this is one record */
    uint32_t fragment_bytes;
    uint32_t run_count;
    uint64_t value_bytes;
    uint64_t slack_bytes; /* what other records may take of the segments of the largest value */
};

/* `spare_segments` of the capacity are normally kept free. */
struct value_limits value_limits_for(struct geometry geometry, uint64_t capacity_bytes,
                                     unsigned spare_segments);

/* Writes the fixed part; `runs` and `run_count` are not used. */
void manifest_write(const struct manifest *manifest, uint8_t *bytes);
void manifest_write_run(struct fragment_run run, uint32_t number, uint8_t *bytes);

/* Returns false if the bytes are no head, or its runs do not add up. */
bool manifest_parse(const uint8_t *bytes, size_t size, struct manifest *manifest);
struct fragment_run manifest_run(const struct manifest *manifest, uint32_t number);

/* Returns NULL if the run's segment has been reclaimed. */
const struct segment *manifest_segment(const struct manifest *manifest, struct fragment_run run,
                                       const struct segment_table *table);

/* The record of the piece that holds byte `at` of a run, and how much of the value that piece has.
 */
struct span manifest_fragment(const struct manifest *manifest, struct fragment_run run, uint32_t at,
                              bool has_checksum, uint32_t *fragment_bytes);
