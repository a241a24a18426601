#include "engine/write/value_writer.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/units.h"
#include "engine/write/demote.h"
#include "engine/write/insert.h"

void value_writer_begin(struct value_writer *writer, struct write_path *path,
                        const struct record *record, struct set_terms terms)
{
    *writer = (struct value_writer){.path = path, .record = *record, .terms = terms};
}

static void uncharge(struct value_writer *writer)
{
    if (!writer->charged_bytes)
        return;

    arena_charge(writer->path->object_map->dram->arena, -(int64_t)writer->charged_bytes);
    writer->path->staged_bytes -= writer->charged_bytes;
    writer->charged_bytes = 0;
}

static void free_staged(struct value_writer *writer)
{
    free(writer->staged);
    writer->staged = NULL;
    writer->staged_size = writer->staged_capacity = 0;
    uncharge(writer);
}

void value_writer_end(struct value_writer *writer)
{
    fragment_writer_end(&writer->fragments);
    free_staged(writer);
}

static int stage(struct value_writer *writer, const uint8_t *data, uint32_t size, uint64_t limit)
{
    if (writer->staged_size + size > writer->staged_capacity) {
        uint32_t capacity = (uint32_t)clamp(2 * (uint64_t)writer->staged_capacity,
                                            writer->staged_size + size, limit);
        uint8_t *staged = realloc(writer->staged, capacity);
        if (!staged)
            return fail_no_memory();
        writer->staged = staged;
        writer->staged_capacity = capacity;
    }

    if (size)
        memcpy(writer->staged + writer->staged_size, data, size);
    writer->staged_size += size;
    return 0;
}

/* ---- A large value that is admitted ---- */

static int write_staged_fragment(struct value_writer *writer)
{
    int written = fragment_writer_write(&writer->fragments, writer->staged, writer->staged_size);
    if (written < 0)
        return written;

    writer->staged_size -= (uint32_t)written;
    memmove(writer->staged, writer->staged + written, writer->staged_size);
    return 0;
}

static int write_fragments(struct value_writer *writer, const uint8_t *data, size_t size,
                           bool is_last)
{
    const struct value_limits *limits = writer->path->limits;
    int rc = 0;

    writer->fragments.known_bytes = writer->size;
    while (rc >= 0 && (size || writer->staged_size >= limits->fragment_bytes)) {
        size_t taken = 0;

        if (writer->staged_size >= limits->fragment_bytes) {
            rc = write_staged_fragment(writer);
        } else if (!writer->staged_size && (size >= limits->fragment_bytes || is_last)) {
            rc = fragment_writer_write(&writer->fragments, data, size);
            taken = (size_t)MAX(rc, 0);
        } else {
            taken = MIN(size, limits->fragment_bytes - writer->staged_size);
            rc = stage(writer, data, (uint32_t)taken, limits->record_bytes);
        }
        data += taken;
        size -= taken;
    }
    return MIN(rc, 0);
}

static int publish_manifest(struct value_writer *writer)
{
    struct object_map *map = writer->path->object_map;
    struct record manifest = fragment_writer_manifest(&writer->fragments, &writer->record);
    struct log_partition *partition = NULL;

    int rc = fragment_writer_prepare(&writer->fragments, &manifest, &partition);
    if (rc == 0) {
        rc = flash_insert_publish(writer->path, partition, writer->fragments.stream, &manifest,
                                  writer->terms.condition);
        log_unlock(partition);
        writer->fragments.is_published = rc == 0;
    } else if (is_expired(manifest.expiry, write_path_now(writer->path))) {
        /* Its start has expired, which is no failure. */
        rc = object_map_remove(map, manifest.hash, writer->terms.condition, COUNT_REPLACED_OBJECTS);
        count(&map->env->counters, COUNT_EXPIRED_OBJECTS, rc == 0);
        count(&map->env->counters, COUNT_COALESCED_BYTES,
              rc == 0 ? manifest.key_size + writer->size : 0);
    }
    return rc;
}

static int commit_admitted(struct value_writer *writer)
{
    int rc = 0;

    while (rc == 0 && writer->staged_size)
        rc = write_staged_fragment(writer);
    if (rc < 0)
        return rc;

    (void)insert_make_index_room(writer->path, writer->record.hash, true);
    return publish_manifest(writer);
}

/* ---- A large value that is refused ---- */

/* What is gathered counts against the DRAM tier. All writers together may take twice the largest
 * object's share, and a value that would exceed that is dropped. */
static bool charge(struct value_writer *writer, uint64_t most_bytes)
{
    struct write_path *path = writer->path;
    uint64_t more = writer->size - writer->charged_bytes;

    if (atomic_fetch_add(&path->staged_bytes, more) + more > 2 * most_bytes) {
        path->staged_bytes -= more;
        return false;
    }

    writer->charged_bytes += more;
    arena_charge(path->object_map->dram->arena, (int64_t)more);
    demote_until_room(path);
    return true;
}

static int gather(struct value_writer *writer, const uint8_t *data, size_t size)
{
    uint64_t most_bytes = dram_max_object_bytes(writer->path->object_map->dram);

    if (writer->record.key_size + writer->size <= most_bytes && charge(writer, most_bytes))
        return stage(writer, data, (uint32_t)size, size == writer->size ? size : most_bytes);

    writer->state = VALUE_WRITER_DROPPED;
    free_staged(writer);
    return 0;
}

/* The tier takes the gathered bytes over as they are. */
static int commit_refused(struct value_writer *writer)
{
    struct record record = writer->record;
    uint8_t *fitted = realloc(writer->staged, writer->staged_size);
    uint8_t *bytes = fitted ? fitted : writer->staged;

    writer->staged = NULL;
    struct shared_buffer *external = shared_buffer_borrow(bytes, writer->staged_size, free, bytes);
    if (!external)
        return fail_no_memory();

    uncharge(writer);
    record.value = bytes;
    record.value_size = writer->staged_size;
    int rc = insert_refused(writer->path, &record, external, writer->terms.condition,
                            flash_insert_refusal_counter(writer->decision));
    shared_buffer_release(external);
    return rc;
}

/* ---- Any value ---- */

static void become_large(struct value_writer *writer)
{
    uint64_t bytes = writer->record.key_size + writer->size;
    const struct record *record = &writer->record;

    flash_insert_on_set(writer->path, record, bytes);
    writer->decision =
        flash_insert_decide_now(writer->path, record, bytes, writer->terms,
                                admission_take_ghost_hit(writer->path->admission, record->hash));
    writer->state =
        writer->decision == DECISION_ADMIT ? VALUE_WRITER_ADMITTED : VALUE_WRITER_REFUSED;
    if (writer->state == VALUE_WRITER_REFUSED)
        return;

    /* If it were left to the commit, an eviction for a slot in the index could take the value's own
     * start. */
    (void)insert_make_index_room(writer->path, record->hash, true);
    fragment_writer_begin(&writer->fragments, writer->path, record->expiry, writer->size);
}

static int append(struct value_writer *writer, const uint8_t *data, size_t size, bool is_last)
{
    const struct value_limits *limits = writer->path->limits;

    if (size > limits->value_bytes - writer->size) {
        count(write_path_counters(writer->path), COUNT_OVERSIZED_SETS, 1);
        return fail(-EFBIG, "the value is larger than this cache's limit of %s (raise %s)",
                    format_size(limits->value_bytes).text,
                    writer->path->object_map->journal ? "device_size" : "memory, or add a device");
    }

    writer->size += size;
    if (writer->size <= limits->record_bytes)
        return stage(writer, data, (uint32_t)size, limits->record_bytes);
    if (!size)
        return 0;

    if (writer->state == VALUE_WRITER_SMALL)
        become_large(writer);
    else
        flash_insert_on_remainder(writer->path, size, writer->decision);

    if (writer->state == VALUE_WRITER_ADMITTED)
        return write_fragments(writer, data, size, is_last);
    return writer->state == VALUE_WRITER_REFUSED ? gather(writer, data, size) : 0;
}

int value_writer_append(struct value_writer *writer, const uint8_t *data, size_t size, bool is_last)
{
    if (writer->error)
        return fail_system(writer->error, "an earlier part of the value was refused");

    writer->error = append(writer, data, size, is_last);
    return writer->error;
}

static int commit(struct value_writer *writer)
{
    struct record *record = &writer->record;

    switch (writer->state) {
    case VALUE_WRITER_SMALL:
        record->value = writer->staged;
        record->value_size = writer->staged_size;
        return insert_record(writer->path, record, writer->terms);
    case VALUE_WRITER_ADMITTED:
        return commit_admitted(writer);
    case VALUE_WRITER_REFUSED:
        return commit_refused(writer);
    default:
        return flash_insert_drop(writer->path, record->hash, record->key_size + writer->size,
                                 flash_insert_refusal_counter(writer->decision),
                                 writer->terms.condition);
    }
}

int value_writer_commit(struct value_writer *writer)
{
    int rc = writer->error ? writer->error : commit(writer);

    if (rc < 0 && object_map_remove(writer->path->object_map, writer->record.hash,
                                    writer->terms.condition, COUNT_REPLACED_OBJECTS) < 0)
        return -ECANCELED;
    return rc;
}
