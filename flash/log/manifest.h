/* A value that is too large for one record is stored as fragments. Its manifest is the record that
 * is written last, has the key, and lists where the fragments are.
 *
 *   | value size, 8 | last sequence, 8 | fragment size, 4 | runs |
 *   run: | segment slot, 4 | offset, 4 | bytes of the value, 4 |
 *
 * A run is a series of adjacent fragments in one segment. All but the last have the fragment size.
 * `last sequence` is the newest segment sequence number when the manifest was written, so a slot
 * whose segment has a higher one has been reused since. */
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

/* The limits on values that follow from a cache's geometry and capacity. */
struct value_limits {
    uint32_t record_bytes; /* a value up to this is one record */
    uint32_t fragment_bytes;
    uint32_t run_count;
    uint64_t value_bytes;
    uint64_t slack_bytes; /* the capacity that is left beside the largest value */
};

/* `spare_segments` of the capacity are normally kept free. */
struct value_limits value_limits_for(struct geometry geometry, uint64_t capacity_bytes,
                                     unsigned spare_segments);

/* Writes the fixed part; `runs` and `run_count` are not used. */
void manifest_write(const struct manifest *manifest, uint8_t *bytes);
void manifest_write_run(struct fragment_run run, uint32_t number, uint8_t *bytes);

/* Returns false if the bytes are not a manifest, or its runs do not add up to the value's size. */
bool manifest_parse(const uint8_t *bytes, size_t size, struct manifest *manifest);
struct fragment_run manifest_run(const struct manifest *manifest, uint32_t number);

/* Returns NULL if the run's segment has been reclaimed. */
const struct segment *manifest_segment(const struct manifest *manifest, struct fragment_run run,
                                       const struct segment_table *table);

/* Returns the span of the fragment that holds byte `at` of a run, and sets `fragment_bytes` to the
 * number of value bytes in it. Records have a checksum on flash, but not in DRAM. */
struct span manifest_fragment(const struct manifest *manifest, struct fragment_run run, uint32_t at,
                              bool has_checksum, uint32_t *fragment_bytes);
