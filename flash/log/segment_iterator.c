#include "flash/log/segment_iterator.h"

#include "base/error.h"
#include "flash/log/readahead.h"

enum {
    SEALED_HEADER_BYTES = RECORD_SEAL_BYTES + RECORD_HEADER_BYTES,

    /* After a crash, a stretch without a record is the segment's end, unless it is only a write
     * that later ones overtook, or a row's padding. */
    LEAST_FINAL_GAP_BYTES = 2 << 20,
};

size_t walk_bytes(uint32_t largest_record)
{
    return MAX(largest_record, WINDOW_BYTES) + 2 * PAGE_BYTES;
}

static void flush_batch(struct walk *walk)
{
    if (walk->batched)
        walk->visit(walk->context, walk->batch, walk->batched);
    walk->batched = 0;
}

static void report(struct walk *walk, struct listed_record record)
{
    walk->batch[walk->batched++] = record;
    if (walk->batched == WALK_BATCH)
        flush_batch(walk);
}

/* ---- Scanning ---- */

struct scan {
    struct walk *walk;
    struct window window;
};

static void note_scanned(struct walk *walk, const struct record *record, struct span span)
{
    walk->scanned_end = MAX(walk->scanned_end, span.offset + span.size);
    walk->scanned_pieces |= record->kind == RECORD_PIECE;
    if (record->kind != RECORD_SUMMARY)
        walk->scanned_expiry =
            MAX(walk->scanned_expiry, record->expiry ? record->expiry : NEVER_EXPIRES);
    if (record_has_key(record->kind))
        report(walk, (struct listed_record){record->hash, span, record->expiry});
}

/* Returns the size of the record at `offset`, 0 if there is none, or an error. */
static int scan_record(struct scan *scan, uint32_t offset, uint32_t end)
{
    struct record_position position = {scan->window.segment->sequence, offset};
    const uint8_t *bytes = NULL;
    struct record record;

    int rc = window_look(&scan->window, (struct span){offset, SEALED_HEADER_BYTES}, &bytes);
    if (rc < 0)
        return rc;

    struct span span = {offset, record_peek_sealed(bytes, position)};
    if (!span.size || span.size > end - offset || span.size > RECORD_MAX_BYTES)
        return 0;

    rc = window_read_record(&scan->window, span, &record);
    if (rc < 0)
        return rc == -EBADMSG ? 0 : rc;

    note_scanned(scan->walk, &record, span);
    return (int)span.size;
}

/* The next offset after `offset`, which the window holds, that is worth a look. */
static uint32_t next_candidate(const struct window *window, uint32_t offset)
{
    struct record_position position = {window->segment->sequence, offset + RECORD_ALIGNMENT};
    uint64_t window_end = window->offset + window->block->size;

    while (position.offset + SEALED_HEADER_BYTES <= window_end &&
           !record_peek_sealed(window->block->data + (position.offset - window->offset), position))
        position.offset += RECORD_ALIGNMENT;
    return position.offset;
}

static int scan_range(struct walk *walk, const struct segment *segment, uint32_t offset,
                      uint32_t end, uint32_t longest_gap)
{
    struct scan scan = {walk, {walk->source, walk->queue, segment, .least_bytes = WINDOW_BYTES}};
    int rc = 0;

    for (uint32_t found_end = offset;
         offset + SEALED_HEADER_BYTES <= end && offset - found_end <= longest_gap;) {
        rc = scan_record(&scan, offset, end);
        if (rc < 0)
            break;

        offset = rc ? offset + (uint32_t)rc : next_candidate(&scan.window, offset);
        found_end = rc ? offset : found_end;
    }
    window_close(&scan.window);
    return rc == -ENOMEM ? fail_no_memory() : 0;
}

/* ---- Summaries ---- */

static void report_summary(struct walk *walk, struct summary_cursor *cursor)
{
    struct listed_record record;

    while (summary_next(cursor, &record))
        report(walk, record);
}

/* Reports a summary's records, and moves `link` to the summary before it. */
static int follow_link(struct walk *walk, const struct segment *segment, struct span *link)
{
    struct summary_cursor cursor;
    struct fetch fetch;

    int rc = fetch_run(&fetch, walk->source, FETCH_FOR_UPKEEP, segment, *link, walk->queue);
    if (rc < 0)
        return rc;

    if (fetch.record.kind == RECORD_SUMMARY &&
        summary_open(&cursor, fetch.record.value, fetch.record.value_size, link->offset)) {
        report_summary(walk, &cursor);
        *link = cursor.previous;
    } else {
        rc = -EBADMSG;
    }
    block_release(fetch.block);
    return rc;
}

static int walk_summaries(struct walk *walk, const struct segment *segment)
{
    for (struct span link = segment->summary; link.size;) {
        int rc = follow_link(walk, segment, &link);
        if (rc == -ENOMEM)
            return fail_no_memory();
        if (rc < 0) {
            walk->damaged_summaries++;
            return scan_range(walk, segment, 0, link.offset, UINT32_MAX);
        }
    }
    return 0;
}

int walk_segment(struct walk *walk, const struct segment *segment,
                 const struct summary_builder *unwritten)
{
    struct summary_cursor cursor;
    int rc = 0;

    if (unwritten && summary_open(&cursor, unwritten->bytes, unwritten->size, segment->appended))
        report_summary(walk, &cursor);
    if (segment->has_tail)
        rc = scan_range(walk, segment, segment->summary.offset + segment->summary.size,
                        segment->appended,
                        LEAST_FINAL_GAP_BYTES + (uint32_t)segment->code.data * CHUNK_BYTES);
    if (rc == 0)
        rc = walk_summaries(walk, segment);

    flush_batch(walk);
    return rc;
}

void walk_memory(struct walk *walk, const struct secret *secret, const uint8_t *bytes,
                 uint32_t length)
{
    for (uint32_t offset = 0; offset < length;) {
        struct record record = record_parse(bytes + offset);
        struct span span = {offset, record_size(&record)};

        if (record_has_key(record.kind))
            report(walk, (struct listed_record){hash_bytes(secret, record.key, record.key_size),
                                                span, record.expiry});
        offset += span.size;
    }
    flush_batch(walk);
}
