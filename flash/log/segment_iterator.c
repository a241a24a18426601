#include "flash/log/segment_iterator.h"

#include "base/error.h"
#include "flash/log/readahead.h"

enum {
    CHECKSUMMED_HEADER_BYTES = RECORD_CHECKSUM_BYTES + RECORD_HEADER_BYTES,

    /* After a crash, a stretch without a record is the segment's end, unless it is only a write
     * that later ones overtook, or a stripe's padding. */
    LEAST_FINAL_GAP_BYTES = 2 << 20,
};

size_t segment_iterator_bytes(uint32_t largest_record)
{
    return MAX(largest_record, READAHEAD_BYTES) + 2 * PAGE_BYTES;
}

static void flush_batch(struct segment_iterator *iterator)
{
    if (iterator->batched)
        iterator->visit(iterator->context, iterator->batch, iterator->batched);
    iterator->batched = 0;
}

static void report(struct segment_iterator *iterator, struct listed_record record)
{
    iterator->batch[iterator->batched++] = record;
    if (iterator->batched == ITERATOR_BATCH)
        flush_batch(iterator);
}

/* ---- Scanning ---- */

struct scan {
    struct segment_iterator *iterator;
    struct readahead readahead;
};

static void note_scanned(struct segment_iterator *iterator, const struct record *record,
                         struct span span)
{
    iterator->scanned_end = MAX(iterator->scanned_end, span.offset + span.size);
    iterator->scanned_fragments |= record->kind == RECORD_FRAGMENT;
    if (record->kind != RECORD_SUMMARY)
        iterator->scanned_expiry =
            MAX(iterator->scanned_expiry, record->expiry ? record->expiry : NEVER_EXPIRES);
    if (record_has_key(record->kind))
        report(iterator, (struct listed_record){record->hash, span, record->expiry});
}

/* Returns the size of the record at `offset`, 0 if there is none, or an error. */
static int scan_record(struct scan *scan, uint32_t offset, uint32_t end)
{
    struct record_position position = {scan->readahead.segment->sequence, offset};
    const uint8_t *bytes = NULL;
    struct record record;

    int rc =
        readahead_look(&scan->readahead, (struct span){offset, CHECKSUMMED_HEADER_BYTES}, &bytes);
    if (rc < 0)
        return rc;

    struct span span = {offset, record_peek_checksummed(bytes, position)};
    if (!span.size || span.size > end - offset || span.size > RECORD_MAX_BYTES)
        return 0;

    rc = readahead_record(&scan->readahead, span, &record);
    if (rc < 0)
        return rc == -EBADMSG ? 0 : rc;

    note_scanned(scan->iterator, &record, span);
    return (int)span.size;
}

/* Returns the next offset at which a record might start. The read-ahead buffer holds `offset`. */
static uint32_t next_candidate(const struct readahead *readahead, uint32_t offset)
{
    struct record_position position = {readahead->segment->sequence, offset + RECORD_ALIGNMENT};
    uint64_t window_end = readahead->offset + readahead->shared->size;

    while (position.offset + CHECKSUMMED_HEADER_BYTES <= window_end &&
           !record_peek_checksummed(readahead->shared->data + (position.offset - readahead->offset),
                                    position))
        position.offset += RECORD_ALIGNMENT;
    return position.offset;
}

static int scan_range(struct segment_iterator *iterator, const struct segment *segment,
                      uint32_t offset, uint32_t end, uint32_t longest_gap)
{
    struct scan scan = {
        iterator, {iterator->source, iterator->queue, segment, .least_bytes = READAHEAD_BYTES}};
    int rc = 0;

    for (uint32_t found_end = offset;
         offset + CHECKSUMMED_HEADER_BYTES <= end && offset - found_end <= longest_gap;) {
        rc = scan_record(&scan, offset, end);
        if (rc < 0)
            break;

        offset = rc ? offset + (uint32_t)rc : next_candidate(&scan.readahead, offset);
        found_end = rc ? offset : found_end;
    }
    readahead_close(&scan.readahead);
    return rc == -ENOMEM ? fail_no_memory() : 0;
}

/* ---- Summaries ---- */

static void report_summary(struct segment_iterator *iterator, struct summary_cursor *cursor)
{
    struct listed_record record;

    while (summary_next(cursor, &record))
        report(iterator, record);
}

/* Reports a summary's records, and moves `link` to the summary before it. */
static int follow_link(struct segment_iterator *iterator, const struct segment *segment,
                       struct span *link)
{
    struct summary_cursor cursor;
    struct stripe_read stripe_read;

    int rc = stripe_read_run(&stripe_read, iterator->source, READ_FOR_MAINTENANCE, segment, *link,
                             iterator->queue);
    if (rc < 0)
        return rc;

    if (stripe_read.record.kind == RECORD_SUMMARY &&
        summary_open(&cursor, stripe_read.record.value, stripe_read.record.value_size,
                     link->offset)) {
        report_summary(iterator, &cursor);
        *link = cursor.previous;
    } else {
        rc = -EBADMSG;
    }
    shared_buffer_release(stripe_read.shared);
    return rc;
}

static int iterate_summaries(struct segment_iterator *iterator, const struct segment *segment,
                             struct span link)
{
    while (link.size) {
        int rc = follow_link(iterator, segment, &link);
        if (rc == -ENOMEM)
            return fail_no_memory();
        if (rc < 0) {
            iterator->damaged_summaries++;
            return scan_range(iterator, segment, 0, link.offset, UINT32_MAX);
        }
    }
    return 0;
}

int segment_iterate(struct segment_iterator *iterator, const struct segment *segment,
                    const struct segment_view *view)
{
    struct summary_cursor cursor;
    int rc = 0;

    if (view && summary_open(&cursor, view->unwritten.bytes, view->unwritten.size, view->appended))
        report_summary(iterator, &cursor);
    if (segment->has_unsummarized)
        rc = scan_range(iterator, segment, segment->summary.offset + segment->summary.size,
                        segment->appended,
                        LEAST_FINAL_GAP_BYTES + (uint32_t)segment->ec.data * CHUNK_BYTES);
    if (rc == 0)
        rc = iterate_summaries(iterator, segment, view ? view->summary : segment->summary);

    flush_batch(iterator);
    return rc;
}

void segment_iterate_memory(struct segment_iterator *iterator, const struct secret *secret,
                            const uint8_t *bytes, uint32_t length)
{
    for (uint32_t offset = 0; offset < length;) {
        struct record record = record_parse(bytes + offset);
        struct span span = {offset, record_size(&record)};

        if (record_has_key(record.kind))
            report(iterator, (struct listed_record){hash_bytes(secret, record.key, record.key_size),
                                                    span, record.expiry});
        offset += span.size;
    }
    flush_batch(iterator);
}
