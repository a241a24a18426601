/* Summaries: lists of a segment's records, so that reclaim and recovery need not read values.
 *
 * A summary is itself a record. It lists the records between the summary before it and itself.
 *
 *   value: | previous summary's offset, 4 | its size, 4 | first record's offset, 4 | entries |
 *   entry: | key hash, 8 | 4: bit 0 has expiry, bit 1 no key, 2-31 size / 4 | expiry, 4, if any |
 */
#pragma once

#include "base/record.h"
#include "flash/format/segment.h"

enum {
    SUMMARY_HEADER_BYTES = 12,
    SUMMARY_LEAST_ENTRY_BYTES = 12,
    SUMMARY_MAX_ENTRY_BYTES = 16,
    SUMMARY_MAX_BYTES = 32 << 10
};

/* A record with a key, as a summary lists it or a scan finds it. */
struct listed_record {
    uint64_t hash;
    struct span span;
    uint32_t expiry;
};

struct summary_builder {
    uint8_t *bytes;
    uint32_t size; /* 0 while it lists nothing */
};

/* Adds the record that follows the last one listed. `previous` is the segment's latest summary,
 * to which this one links. */
void summary_add(struct summary_builder *builder, struct span previous, const struct record *record,
                 struct span span);

struct summary_cursor {
    struct span previous;

    const uint8_t *next;
    const uint8_t *end;
    uint32_t offset;
    uint32_t limit;
};

/* Begins to read a summary whose records end by `limit`. Returns false if it is malformed.
 * Any bytes are safe to pass. */
bool summary_open(struct summary_cursor *cursor, const uint8_t *bytes, uint32_t size,
                  uint32_t limit);

/* Returns false at the end. */
bool summary_next(struct summary_cursor *cursor, struct listed_record *record);
