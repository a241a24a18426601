#include "engine/audit.h"

#include "base/error.h"
#include "engine/head.h"
#include "flash/rows.h"
#include "flash/walk.h"

struct audit {
    struct fetch_source source;
    struct io_queue *queue;
    const struct table *table;
    const struct segment *segment;
    const struct granules *dead;
    struct audit_findings *findings;
    bool out_of_memory;

    /* Records are listed in runs that ascend, so one read serves many. */
    struct block *window;
    uint32_t window_offset;
};

static bool fetch_whole(struct audit *audit, struct fetch *fetch, enum fetch_purpose purpose,
                        const struct segment *segment, struct span span)
{
    int rc = fetch_plan(fetch, audit->source, purpose, segment, span);
    if (rc == 0)
        rc = fetch_run(fetch, audit->queue);

    audit->out_of_memory |= rc == -ENOMEM;
    return rc == 0;
}

static bool is_whole_in_window(struct audit *audit, struct span span, struct record *record)
{
    struct fetch fetch;

    if (!audit->window || span.offset < audit->window_offset ||
        span.offset + span.size > audit->window_offset + audit->window->size) {
        block_release(audit->window);
        audit->window = NULL;
        if (!fetch_whole(audit, &fetch, FETCH_FOR_SCAN, audit->segment,
                         (struct span){span.offset, FETCH_MAX_BYTES}))
            return false;
        audit->window = fetch.block;
        audit->window_offset = span.offset;
    }

    uint32_t at = span.offset - audit->window_offset;
    return record_verify(audit->window->data + at, audit->window->size - at,
                         &audit->source.volume->services->secret,
                         (struct record_position){audit->segment->sequence, span.offset}, record);
}

/* On success the caller releases the fetch's block. */
static bool read_record(struct audit *audit, struct fetch *fetch, const struct segment *segment,
                        struct span span)
{
    if (!fetch_whole(audit, fetch, FETCH_FOR_UPKEEP, segment, span))
        return false;

    audit->findings->mendable_records += fetch->suspicious;
    return true;
}

static bool run_is_whole(struct audit *audit, const struct head *head, struct run run)
{
    const struct segment *segment = head_segment(head, run, audit->table);
    uint32_t piece_bytes = 0;
    struct fetch fetch;

    for (uint32_t at = 0; at < run.bytes; at += piece_bytes) {
        if (!read_record(audit, &fetch, segment, head_piece(head, run, at, true, &piece_bytes)))
            return false;
        block_release(fetch.block);
    }
    return true;
}

static void audit_large_value(struct audit *audit, const struct record *record)
{
    struct head head;
    bool is_whole = head_parse(record->value, record->value_size, &head);

    /* A value whose first pieces have been evicted is gone, not damaged. */
    for (uint32_t number = 0; is_whole && number < head.run_count; number++) {
        if (!head_segment(&head, head_run(&head, number), audit->table))
            return;
    }
    for (uint32_t number = 0; is_whole && number < head.run_count; number++)
        is_whole = run_is_whole(audit, &head, head_run(&head, number));

    audit->findings->objects++;
    audit->findings->damaged_objects += !is_whole;
    audit->findings->object_bytes += is_whole ? record->key_size + head.value_size : 0;
}

static void audit_value(struct audit *audit, const struct record *record)
{
    if (record->kind == RECORD_HEAD) {
        audit_large_value(audit, record);
    } else {
        audit->findings->objects++;
        audit->findings->object_bytes += (uint64_t)record->key_size + record->value_size;
    }
}

static void audit_records(void *context, const struct listed_record *records, size_t count)
{
    struct audit *audit = context;
    struct record record;
    struct fetch fetch;

    for (size_t i = 0; i < count; i++) {
        if (granules_test(audit->dead, records[i].span.offset))
            continue;

        if (is_whole_in_window(audit, records[i].span, &record)) {
            audit_value(audit, &record);
        } else if (read_record(audit, &fetch, audit->segment, records[i].span)) {
            audit_value(audit, &fetch.record);
            block_release(fetch.block);
        } else {
            audit->findings->objects++;
            audit->findings->damaged_objects++;
        }
    }
}

static int audit_parity(struct audit *audit)
{
    struct rows rows;

    /* A crash may have torn its last rows, and nobody knows which those were. */
    if (!audit->segment->code.parity || audit->segment->has_tail)
        return 0;

    for (rows_begin(&rows, audit->segment); rows_remain(&rows);) {
        int agrees = rows_check_next(&rows, audit->source.volume, audit->queue);
        if (agrees < 0)
            return agrees;
        audit->findings->inconsistent_rows += !agrees;
    }
    return 0;
}

int audit_segment(struct volume *volume, struct io_queue *queue, const struct table *table,
                  const struct segment *segment, const struct granules *dead,
                  struct audit_findings *findings)
{
    struct audit audit = {.source.volume = volume,
                          .queue = queue,
                          .table = table,
                          .segment = segment,
                          .dead = dead,
                          .findings = findings};
    struct walk walk = {
        .source = audit.source, .queue = queue, .visit = audit_records, .context = &audit};

    int rc = walk_segment(&walk, segment, NULL);
    block_release(audit.window);
    findings->damaged_summaries += walk.damaged_summaries;

    if (audit.out_of_memory)
        return fail_no_memory();
    return rc < 0 ? rc : audit_parity(&audit);
}
