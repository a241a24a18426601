#include "engine/maintenance/scrub.h"

#include "base/error.h"
#include "flash/log/manifest.h"
#include "flash/log/readahead.h"
#include "flash/log/segment_iterator.h"
#include "flash/log/stripe_ops.h"

struct audit {
    struct fetch_source source;
    struct io_queue *queue;
    const struct table *table;
    const struct segment *segment;
    const struct granules *dead;
    struct audit_findings *findings;
    bool out_of_memory;
    struct window window; /* records are listed in runs that ascend */
};

static bool has_succeeded(struct audit *audit, int result)
{
    audit->out_of_memory |= result == -ENOMEM;
    return result == 0;
}

/* On success the caller releases the fetch's block. */
static bool read_record(struct audit *audit, struct fetch *fetch, const struct segment *segment,
                        struct span span)
{
    if (!has_succeeded(
            audit, fetch_run(fetch, audit->source, FETCH_FOR_UPKEEP, segment, span, audit->queue)))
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

        if (has_succeeded(audit, window_read_record(&audit->window, records[i].span, &record))) {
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
    struct audit audit = {
        .source.volume = volume,
        .queue = queue,
        .table = table,
        .segment = segment,
        .dead = dead,
        .findings = findings,
        .window = {{.volume = volume}, queue, segment, .least_bytes = FETCH_MAX_BYTES}};
    struct walk walk = {
        .source = audit.source, .queue = queue, .visit = audit_records, .context = &audit};

    int rc = walk_segment(&walk, segment, NULL);
    window_close(&audit.window);
    findings->damaged_summaries += walk.damaged_summaries;

    if (audit.out_of_memory)
        return fail_no_memory();
    return rc < 0 ? rc : audit_parity(&audit);
}
