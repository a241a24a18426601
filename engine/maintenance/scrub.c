#include "engine/maintenance/scrub.h"

#include "base/error.h"
#include "flash/log/manifest.h"
#include "flash/log/readahead.h"
#include "flash/log/segment_iterator.h"
#include "flash/log/stripe_ops.h"

struct scrub {
    struct read_source source;
    struct io_queue *queue;
    const struct segment_table *table;
    const struct segment *segment;
    const struct live_bitmap *dead;
    struct scrub_findings *findings;
    bool out_of_memory;
    struct readahead readahead; /* records are listed in runs that ascend */
};

static bool has_succeeded(struct scrub *scrub, int result)
{
    scrub->out_of_memory |= result == -ENOMEM;
    return result == 0;
}

/* On success the caller releases the read's buffer. */
static bool read_record(struct scrub *scrub, struct stripe_read *stripe_read,
                        const struct segment *segment, struct span span)
{
    if (!has_succeeded(scrub, stripe_read_run(stripe_read, scrub->source, READ_FOR_MAINTENANCE,
                                              segment, span, scrub->queue)))
        return false;

    scrub->findings->mendable_records += stripe_read->checksum_failed;
    return true;
}

static bool run_is_whole(struct scrub *scrub, const struct manifest *manifest,
                         struct fragment_run run)
{
    const struct segment *segment = manifest_segment(manifest, run, scrub->table);
    uint32_t fragment_bytes = 0;
    struct stripe_read stripe_read;

    for (uint32_t at = 0; at < run.bytes; at += fragment_bytes) {
        if (!read_record(scrub, &stripe_read, segment,
                         manifest_fragment(manifest, run, at, true, &fragment_bytes)))
            return false;
        shared_buffer_release(stripe_read.shared);
    }
    return true;
}

static void scrub_large_value(struct scrub *scrub, const struct record *record)
{
    struct manifest manifest;
    bool is_whole = manifest_parse(record->value, record->value_size, &manifest);

    /* A value that has lost fragments to eviction is gone, and does not count as damaged. */
    for (uint32_t number = 0; is_whole && number < manifest.run_count; number++) {
        if (!manifest_segment(&manifest, manifest_run(&manifest, number), scrub->table))
            return;
    }
    for (uint32_t number = 0; is_whole && number < manifest.run_count; number++)
        is_whole = run_is_whole(scrub, &manifest, manifest_run(&manifest, number));

    scrub->findings->objects++;
    scrub->findings->damaged_objects += !is_whole;
    scrub->findings->object_bytes += is_whole ? record->key_size + manifest.value_size : 0;
}

static void scrub_value(struct scrub *scrub, const struct record *record)
{
    if (record->kind == RECORD_MANIFEST) {
        scrub_large_value(scrub, record);
    } else {
        scrub->findings->objects++;
        scrub->findings->object_bytes += (uint64_t)record->key_size + record->value_size;
    }
}

static void scrub_records(void *context, const struct listed_record *records, size_t count)
{
    struct scrub *scrub = context;
    struct record record;
    struct stripe_read stripe_read;

    for (size_t i = 0; i < count; i++) {
        if (live_bitmap_test(scrub->dead, records[i].span.offset))
            continue;

        if (has_succeeded(scrub, readahead_record(&scrub->readahead, records[i].span, &record))) {
            scrub_value(scrub, &record);
        } else if (read_record(scrub, &stripe_read, scrub->segment, records[i].span)) {
            scrub_value(scrub, &stripe_read.record);
            shared_buffer_release(stripe_read.shared);
        } else {
            scrub->findings->objects++;
            scrub->findings->damaged_objects++;
        }
    }
}

static int scrub_parity(struct scrub *scrub)
{
    struct stripe_cursor stripes;

    /* A crash may have left its last stripes half written, and there is no record of which. */
    if (!scrub->segment->ec.parity || scrub->segment->has_unsummarized)
        return 0;

    for (stripe_cursor_begin(&stripes, scrub->segment); stripe_cursor_has_more(&stripes);) {
        int agrees = stripe_check_next(&stripes, scrub->source.volume, scrub->queue);
        if (agrees < 0)
            return agrees;
        scrub->findings->inconsistent_stripes += !agrees;
    }
    return 0;
}

int scrub_segment(struct volume *volume, struct io_queue *queue, const struct segment_table *table,
                  const struct segment *segment, const struct live_bitmap *dead,
                  struct scrub_findings *findings)
{
    struct scrub scrub = {
        .source.volume = volume,
        .queue = queue,
        .table = table,
        .segment = segment,
        .dead = dead,
        .findings = findings,
        .readahead = {{.volume = volume}, queue, segment, .least_bytes = STRIPE_READ_MAX_BYTES}};
    struct segment_iterator iterator = {
        .source = scrub.source, .queue = queue, .visit = scrub_records, .context = &scrub};

    int rc = segment_iterate(&iterator, segment, NULL);
    readahead_close(&scrub.readahead);
    findings->damaged_summaries += iterator.damaged_summaries;

    if (scrub.out_of_memory)
        return fail_no_memory();
    return rc < 0 ? rc : scrub_parity(&scrub);
}
