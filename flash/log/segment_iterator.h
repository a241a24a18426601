/* Visits the keyed records of a segment on flash: by its summaries, and by scanning where a summary
 * is damaged or a crash left none. The caller must keep the segment from being freed meanwhile. */
#pragma once

#include "flash/format/summary.h"
#include "flash/log/stripe_read.h"

/* Records come in batches, so that the visitor can prefetch, and in no particular order. */
enum { ITERATOR_BATCH = 32 };

typedef void record_visitor(void *context, const struct listed_record *records, size_t count);

struct segment_iterator {
    struct read_source source;
    struct io_queue *queue;
    record_visitor *visit;
    void *context;

    /* Findings. */
    uint32_t damaged_summaries;
    uint32_t scanned_end;    /* of the last record that a scan found, of any kind */
    uint32_t scanned_expiry; /* the latest; NEVER_EXPIRES if one does not */
    bool scanned_fragments;

    struct listed_record batch[ITERATOR_BATCH];
    size_t batched;
};

/* A segment as it stood at one moment. Appends may go on while that part of it is visited. */
struct segment_view {
    uint32_t appended;
    uint32_t smallest_record;
    struct span summary;              /* the last one in the segment */
    struct summary_builder unwritten; /* a copy of the one that was still being built */
};

/* `view` may be NULL for a sealed segment. Records that cannot be found are passed over, and the
 * only failure is -ENOMEM. */
int segment_iterate(struct segment_iterator *iterator, const struct segment *segment,
                    const struct segment_view *view);

/* Visits the records of a segment in DRAM, which has neither checksums nor summaries. */
void segment_iterate_memory(struct segment_iterator *iterator, const struct secret *secret,
                            const uint8_t *bytes, uint32_t length);

/* The most memory that an iteration takes while it runs, for records up to this size. */
size_t segment_iterator_bytes(uint32_t largest_record);
