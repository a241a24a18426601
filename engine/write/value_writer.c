#include "engine/write/value_writer.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/units.h"

/* The end of a segment is filled with a shorter piece, unless it would be shorter than this. */
enum { LEAST_FRAGMENT_BYTES = 1024 };

void value_writer_begin(struct value_writer *value_writer, struct write_path *write_path,
                        const struct value_limits *limits, const struct record *record)
{
    *value_writer =
        (struct value_writer){.write_path = write_path, .limits = limits, .record = *record};
}

/* Returns NULL if the run's segment has been reclaimed; without the space's lock it may be so at
 * any time after. */
static struct segment *segment_of_run(const struct value_writer *value_writer, uint32_t number)
{
    struct fragment_run run = manifest_run(
        &(struct manifest){.runs = value_writer->manifest + MANIFEST_FIXED_BYTES}, number);
    struct segment *segment = &value_writer->write_path->object_map->table->segments[run.slot];

    return segment->sequence == value_writer->sequences[number] ? segment : NULL;
}

static void release_fragment_refs(struct value_writer *value_writer)
{
    pthread_mutex_lock(&value_writer->write_path->allocator->lock);
    for (uint32_t number = 0; number < value_writer->run_count; number++) {
        struct segment *segment = segment_of_run(value_writer, number);
        if (segment)
            segment->fragment_refs--;
    }
    value_writer->write_path->object_map->has_empty_segment = true;
    pthread_mutex_unlock(&value_writer->write_path->allocator->lock);
}

void value_writer_end(struct value_writer *value_writer)
{
    if (value_writer->run_count)
        release_fragment_refs(value_writer);
    free(value_writer->staged);
    free(value_writer->manifest);
    free(value_writer->sequences);
}

static int stage(struct value_writer *value_writer, const uint8_t *data, uint32_t size)
{
    if (value_writer->staged_size + size > value_writer->staged_capacity) {
        uint32_t capacity =
            (uint32_t)clamp(2 * (uint64_t)value_writer->staged_capacity,
                            value_writer->staged_size + size, value_writer->limits->record_bytes);
        uint8_t *staged = realloc(value_writer->staged, capacity);
        if (!staged)
            return fail_no_memory();
        value_writer->staged = staged;
        value_writer->staged_capacity = capacity;
    }

    if (size)
        memcpy(value_writer->staged + value_writer->staged_size, data, size);
    value_writer->staged_size += size;
    return 0;
}

static int reserve_run(struct value_writer *value_writer)
{
    if (value_writer->run_count < value_writer->run_capacity)
        return 0;
    if (value_writer->run_count == value_writer->limits->run_count)
        return fail(-EFBIG, "the value is scattered over too many segments");

    uint32_t capacity = MIN(value_writer->run_capacity + value_writer->run_capacity / 8 + 16,
                            value_writer->limits->run_count);
    uint8_t *manifest =
        realloc(value_writer->manifest, MANIFEST_FIXED_BYTES + (size_t)capacity * RUN_BYTES);
    if (!manifest)
        return fail_no_memory();
    value_writer->manifest = manifest;

    uint64_t *sequences = realloc(value_writer->sequences, capacity * sizeof *sequences);
    if (!sequences)
        return fail_no_memory();
    value_writer->sequences = sequences;
    value_writer->run_capacity = capacity;
    return 0;
}

static void note_fragment(struct value_writer *value_writer, struct appended fragment,
                          uint32_t size)
{
    bool is_same_segment =
        value_writer->run_count &&
        value_writer->sequences[value_writer->run_count - 1] == fragment.segment->sequence;
    bool continues = is_same_segment && value_writer->last_run_end &&
                     value_writer->last_run_end == fragment.span.offset;

    value_writer->segment_count += !is_same_segment;
    value_writer->written_bytes += size;
    if (!continues) {
        value_writer->last_run =
            (struct fragment_run){fragment.segment->slot, fragment.span.offset, 0};
        value_writer->sequences[value_writer->run_count++] = fragment.segment->sequence;
        fragment.segment->fragment_refs++;
    }
    value_writer->last_run.bytes += size;
    value_writer->last_run_end = size == value_writer->limits->fragment_bytes
                                     ? fragment.span.offset + fragment.span.size
                                     : 0;
    manifest_write_run(value_writer->last_run, value_writer->run_count - 1, value_writer->manifest);
}

/* Reinserted objects may share segments with the pieces, and then cannot be evicted without them.
 * So reinsertion stops if one more such segment could keep the value from growing to the limit. It
 * also stops for a value that is going to replace much of the cache. */
static bool may_reinsert(const struct value_writer *value_writer)
{
    const struct value_limits *limits = value_writer->limits;
    uint64_t taken_bytes =
        (value_writer->segment_count + 1) * value_writer->write_path->object_map->segment_bytes;

    return value_writer->size <= limits->value_bytes / 8 &&
           value_writer->segment_count < limits->run_count / 2 &&
           taken_bytes - value_writer->written_bytes <= limits->slack_bytes;
}

static int prepare(const struct value_writer *value_writer, const struct record *record)
{
    struct unfinished_value value = {.stream = value_writer->stream,
                                     .first_sequence =
                                         value_writer->run_count ? value_writer->sequences[0] : 0,
                                     .may_reinsert = may_reinsert(value_writer)};

    return allocator_prepare_large(value_writer->write_path->allocator, &value, record);
}

static int no_device(void)
{
    return fail(-EIO, "no device is left, and the value is too large for DRAM");
}

/* Writes one piece from the front of `data`, and returns its size. */
static int write_fragment(struct value_writer *value_writer, const uint8_t *data, size_t size)
{
    struct allocator *allocator = value_writer->write_path->allocator;
    uint32_t wanted = (uint32_t)MIN(size, value_writer->limits->fragment_bytes);
    struct record fragment = {.kind = RECORD_FRAGMENT,
                              .expiry = value_writer->record.expiry,
                              .value = data,
                              .value_size = MIN(wanted, LEAST_FRAGMENT_BYTES)};

    int rc = reserve_run(value_writer);
    if (rc < 0)
        return rc;

    pthread_mutex_lock(&allocator->lock);
    rc = prepare(value_writer, &fragment);
    if (rc == 0) {
        fragment.value_size =
            MIN(wanted, log_room(allocator->log, value_writer->stream) - RECORD_HEADER_BYTES);
        note_fragment(value_writer, allocator_append(allocator, value_writer->stream, &fragment),
                      fragment.value_size);
    }
    pthread_mutex_unlock(&allocator->lock);
    return rc < 0 ? no_device() : (int)fragment.value_size;
}

static int write_staged_fragment(struct value_writer *value_writer)
{
    int written = write_fragment(value_writer, value_writer->staged, value_writer->staged_size);
    if (written < 0)
        return written;

    value_writer->staged_size -= (uint32_t)written;
    memmove(value_writer->staged, value_writer->staged + written, value_writer->staged_size);
    return 0;
}

static int write_fragments(struct value_writer *value_writer, const uint8_t *data, size_t size,
                           bool is_last)
{
    uint32_t fragment_bytes = value_writer->limits->fragment_bytes;
    int rc = 0;

    while (rc >= 0 && (size || value_writer->staged_size >= fragment_bytes)) {
        size_t taken = 0;

        if (value_writer->staged_size >= fragment_bytes) {
            rc = write_staged_fragment(value_writer);
        } else if (!value_writer->staged_size && (size >= fragment_bytes || is_last)) {
            rc = write_fragment(value_writer, data, size);
            taken = (size_t)MAX(rc, 0);
        } else {
            taken = MIN(size, fragment_bytes - value_writer->staged_size);
            rc = stage(value_writer, data, (uint32_t)taken);
        }
        data += taken;
        size -= taken;
    }
    return MIN(rc, 0);
}

static void become_large(struct value_writer *value_writer)
{
    struct allocator *allocator = value_writer->write_path->allocator;

    value_writer->verdict = write_path_judge(value_writer->write_path, &value_writer->record,
                                             value_writer->record.key_size + value_writer->size);
    value_writer->state =
        value_writer->verdict == DECISION_ADMIT ? VALUE_WRITER_ADMITTED : VALUE_WRITER_REFUSED;

    /* Left to the commit, the eviction for a slot in the index could take the value's own start. */
    if (value_writer->state == VALUE_WRITER_ADMITTED)
        write_path_make_index_room(value_writer->write_path, value_writer->record.hash);

    /* One stream for all of it, so that the head follows its pieces to the devices. */
    pthread_mutex_lock(&allocator->lock);
    value_writer->stream = stream_selector_choose(&allocator->sorter, value_writer->record.expiry,
                                                  clock_now(&allocator->object_map->env->clock));
    pthread_mutex_unlock(&allocator->lock);
}

static int append(struct value_writer *value_writer, const uint8_t *data, size_t size, bool is_last)
{
    const struct value_limits *limits = value_writer->limits;

    if (size > limits->value_bytes - value_writer->size) {
        count(&value_writer->write_path->object_map->env->counters, COUNT_OVERSIZED_SETS, 1);
        return fail(-EFBIG, "the value is larger than this cache's limit of %s (raise %s)",
                    format_size(limits->value_bytes).text,
                    value_writer->write_path->object_map->segment_memory ? "memory, or add a device"
                                                                         : "device_size");
    }

    value_writer->size += size;
    if (value_writer->size <= limits->record_bytes)
        return stage(value_writer, data, (uint32_t)size);

    if (value_writer->state == VALUE_WRITER_SMALL)
        become_large(value_writer);
    else if (size)
        write_path_note_rest(value_writer->write_path, size, value_writer->verdict);
    return value_writer->state == VALUE_WRITER_ADMITTED
               ? write_fragments(value_writer, data, size, is_last)
               : 0;
}

int value_writer_append(struct value_writer *value_writer, const uint8_t *data, size_t size,
                        bool is_last)
{
    if (value_writer->error)
        return fail_system(value_writer->error, "an earlier part of the value was refused");

    value_writer->error = append(value_writer, data, size, is_last);
    return value_writer->error;
}

bool value_writer_fragments_remain(const struct value_writer *value_writer)
{
    for (uint32_t number = 0; number < value_writer->run_count; number++) {
        if (!segment_of_run(value_writer, number))
            return false;
    }
    return true;
}

/* Under the space's lock. */
static int publish_manifest(struct value_writer *value_writer)
{
    struct object_map *object_map = value_writer->write_path->object_map;
    struct record record = value_writer->record;

    record.kind = RECORD_MANIFEST;
    record.value = value_writer->manifest;
    record.value_size = MANIFEST_FIXED_BYTES + value_writer->run_count * RUN_BYTES;
    if (prepare(value_writer, &record) < 0)
        return no_device();

    if (is_expired(record.expiry, clock_now(&object_map->env->clock))) {
        int rc = object_map_remove(object_map, record.hash, value_writer->condition,
                                   COUNT_REPLACED_OBJECTS);
        count(&object_map->env->counters, COUNT_EXPIRED_OBJECTS, rc == 0);
        return rc;
    }
    if (!value_writer_fragments_remain(value_writer))
        return fail(-ENOSPC, "the value's start was evicted before its end was written");

    manifest_write(&(struct manifest){value_writer->size, object_map->table->last_sequence,
                                      value_writer->limits->fragment_bytes, 0, NULL},
                   value_writer->manifest);
    int rc = write_path_publish(value_writer->write_path, value_writer->stream, &record,
                                value_writer->condition);

    /* The claims are now the head's. */
    if (rc == 0)
        value_writer->run_count = 0;
    return rc;
}

static int commit_admitted(struct value_writer *value_writer)
{
    struct allocator *allocator = value_writer->write_path->allocator;
    int rc = 0;

    while (rc == 0 && value_writer->staged_size)
        rc = write_staged_fragment(value_writer);
    if (rc < 0)
        return rc;

    write_path_make_index_room(value_writer->write_path, value_writer->record.hash);
    pthread_mutex_lock(&allocator->lock);
    rc = publish_manifest(value_writer);
    pthread_mutex_unlock(&allocator->lock);
    return rc;
}

int value_writer_commit(struct value_writer *value_writer)
{
    struct record *record = &value_writer->record;
    int rc = value_writer->error;

    if (rc == 0 && value_writer->state == VALUE_WRITER_SMALL) {
        record->value = value_writer->staged;
        record->value_size = value_writer->staged_size;
        rc = write_path_set(value_writer->write_path, record, value_writer->condition);
    } else if (rc == 0 && value_writer->state == VALUE_WRITER_REFUSED) {
        rc = write_path_refuse(value_writer->write_path, record->hash,
                               record->key_size + value_writer->size, value_writer->verdict,
                               value_writer->condition);
    } else if (rc == 0) {
        rc = commit_admitted(value_writer);
    }

    if (rc < 0 && object_map_remove(value_writer->write_path->object_map, record->hash,
                                    value_writer->condition, COUNT_REPLACED_OBJECTS) < 0)
        return -ECANCELED;
    return rc;
}
