#include "engine/write/fragment_writer.h"

#include <stdlib.h>

#include "base/error.h"
#include "engine/reclaim/fragment_refs.h"

/* The end of a segment is filled with a shorter fragment, unless it would be shorter than this. */
enum { LEAST_FRAGMENT_BYTES = 1024 };

void fragment_writer_begin(struct fragment_writer *writer, struct write_path *path, uint32_t expiry,
                           uint64_t known_bytes)
{
    struct log_partition *partition = log_lock(path->reclaimer->log);

    *writer = (struct fragment_writer){
        .path = path,
        .expiry = expiry,
        .known_bytes = known_bytes,
        .partition = log_partition_number(partition),
        .stream = stream_selector_choose(&path->reclaimer->streams, expiry, write_path_now(path)),
    };
    log_unlock(partition);
}

static struct segment *slot_of_run(const struct fragment_writer *writer, uint32_t number)
{
    struct manifest runs = {.runs = writer->manifest + MANIFEST_FIXED_BYTES};

    return &writer->path->object_map->table->segments[manifest_run(&runs, number).slot];
}

bool fragment_writer_is_intact(const struct fragment_writer *writer)
{
    for (uint32_t number = 0; number < writer->run_count; number++) {
        if (slot_of_run(writer, number)->sequence != writer->sequences[number])
            return false;
    }
    return true;
}

/* The table lock keeps a slot from being reused between the check and the change. */
static void release_fragment_refs(struct fragment_writer *writer)
{
    log_lock_table(writer->path->reclaimer->log);
    for (uint32_t number = 0; number < writer->run_count; number++) {
        struct segment *segment = slot_of_run(writer, number);

        if (segment->sequence == writer->sequences[number])
            segment->fragment_refs--;
    }
    log_unlock_table(writer->path->reclaimer->log);
}

void fragment_writer_end(struct fragment_writer *writer)
{
    if (writer->run_count && !writer->is_published) {
        release_fragment_refs(writer);
        if (writer->path->object_map->journal)
            count(write_path_counters(writer->path), COUNT_REWRITTEN_BYTES, writer->written_bytes);
    }
    for (uint32_t number = 0; number < writer->run_count; number++)
        fragment_refs_leave(writer->path->object_map->table, slot_of_run(writer, number));
    if (writer->is_huge) {
        writer->path->reclaimer->huge_values--;
        reclaimer_notify(writer->path->reclaimer);
    }
    free(writer->manifest);
    free(writer->sequences);
}

static int reserve_run(struct fragment_writer *writer)
{
    uint32_t most_runs = writer->path->limits->run_count;

    if (writer->run_count < writer->run_capacity)
        return 0;
    if (writer->run_count == most_runs)
        return fail(-EFBIG, "the value is scattered over too many segments");

    uint32_t capacity = MIN(writer->run_capacity + writer->run_capacity / 8 + 16, most_runs);
    uint8_t *manifest =
        realloc(writer->manifest, MANIFEST_FIXED_BYTES + (size_t)capacity * RUN_BYTES);
    if (!manifest)
        return fail_no_memory();
    writer->manifest = manifest;

    uint64_t *sequences = realloc(writer->sequences, capacity * sizeof *sequences);
    if (!sequences)
        return fail_no_memory();
    writer->sequences = sequences;
    writer->run_capacity = capacity;
    return 0;
}

/* The writer counts as a reader of each run's segment, so that weir_clear spares it. */
static void add_fragment(struct fragment_writer *writer, struct appended fragment, uint32_t size)
{
    bool is_same_segment =
        writer->run_count && writer->sequences[writer->run_count - 1] == fragment.segment->sequence;
    bool continues =
        is_same_segment && writer->last_run_end && writer->last_run_end == fragment.span.offset;

    writer->segment_count += !is_same_segment;
    writer->written_bytes += size;
    if (!continues) {
        writer->last_run = (struct fragment_run){fragment.segment->slot, fragment.span.offset, 0};
        writer->sequences[writer->run_count++] = fragment.segment->sequence;
        fragment.segment->fragment_refs++;
        fragment.segment->readers++;
    }
    writer->last_run.bytes += size;
    writer->last_run_end = size == writer->path->limits->fragment_bytes
                               ? fragment.span.offset + fragment.span.size
                               : 0;
    manifest_write_run(writer->last_run, writer->run_count - 1, writer->manifest);
}

/* A value is huge if it is going to replace much of the cache. It also counts as huge once other
 * records take so much of its segments that one more such segment could keep it from growing to the
 * limit, since those records cannot be evicted without its fragments. */
static bool is_huge(const struct fragment_writer *writer)
{
    const struct value_limits *limits = writer->path->limits;
    uint64_t taken_bytes = (writer->segment_count + 1) * writer->path->object_map->segment_bytes;

    return writer->known_bytes > limits->value_bytes / 8 ||
           writer->segment_count >= limits->run_count / 2 ||
           taken_bytes - writer->written_bytes > limits->slack_bytes;
}

static int lock_and_prepare(struct fragment_writer *writer, const struct record *record,
                            struct log_partition **partition)
{
    struct reclaimer *reclaimer = writer->path->reclaimer;
    struct huge_value value = {writer->partition, writer->stream,
                               writer->run_count ? writer->sequences[0] : 0};

    if (!writer->is_huge && is_huge(writer)) {
        writer->is_huge = true;
        reclaimer->huge_values++;
    }

    *partition = log_lock_number(reclaimer->log, writer->partition);
    if (reclaimer_prepare_append(reclaimer, *partition, writer->stream, record,
                                 writer->is_huge ? &value : NULL) == 0)
        return 0;

    log_unlock(*partition);
    return fail(-EIO, "no device is left, and the value is too large for DRAM");
}

int fragment_writer_write(struct fragment_writer *writer, const uint8_t *data, size_t size)
{
    uint32_t wanted = (uint32_t)MIN(size, writer->path->limits->fragment_bytes);
    struct log_partition *partition = NULL;
    struct record fragment = {.kind = RECORD_FRAGMENT,
                              .expiry = writer->expiry,
                              .value = data,
                              .value_size = MIN(wanted, LEAST_FRAGMENT_BYTES)};

    int rc = reserve_run(writer);
    if (rc == 0)
        rc = lock_and_prepare(writer, &fragment, &partition);
    if (rc < 0)
        return rc;

    fragment.value_size = MIN(wanted, log_room(partition, writer->stream) - RECORD_HEADER_BYTES);
    add_fragment(writer, flash_insert_append(writer->path, partition, writer->stream, &fragment),
                 fragment.value_size);
    log_unlock(partition);
    return (int)fragment.value_size;
}

/* A slot that is reused gets a sequence number above all of the writer's, so the highest of those
 * tells its segments from later ones. */
struct record fragment_writer_manifest(struct fragment_writer *writer, const struct record *key)
{
    struct record record = *key;

    manifest_write(&(struct manifest){.value_size = writer->written_bytes,
                                      .last_sequence = writer->sequences[writer->run_count - 1],
                                      .fragment_bytes = writer->path->limits->fragment_bytes},
                   writer->manifest);
    record.kind = RECORD_MANIFEST;
    record.value = writer->manifest;
    record.value_size = MANIFEST_FIXED_BYTES + writer->run_count * RUN_BYTES;
    return record;
}

int fragment_writer_prepare(struct fragment_writer *writer, const struct record *manifest,
                            struct log_partition **partition)
{
    int rc = lock_and_prepare(writer, manifest, partition);
    if (rc < 0 || fragment_writer_is_intact(writer))
        return rc;

    log_unlock(*partition);
    return fail(-ENOSPC, "the value's start was evicted before its end was written");
}
