#include "engine/write/value_writer.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/units.h"

/* The end of a segment is filled with a shorter piece, unless it would be shorter than this. */
enum { LEAST_PIECE_BYTES = 1024 };

void upload_begin(struct upload *upload, struct intake *intake, const struct value_limits *limits,
                  const struct record *record)
{
    *upload = (struct upload){.intake = intake, .limits = limits, .record = *record};
}

/* Returns NULL if the run's segment has been reclaimed; without the space's lock it may be so at
 * any time after. */
static struct segment *segment_of_run(const struct upload *upload, uint32_t number)
{
    struct run run = head_run(&(struct head){.runs = upload->head + HEAD_FIXED_BYTES}, number);
    struct segment *segment = &upload->intake->catalog->table->segments[run.slot];

    return segment->sequence == upload->sequences[number] ? segment : NULL;
}

static void give_up_claims(struct upload *upload)
{
    pthread_mutex_lock(&upload->intake->space->lock);
    for (uint32_t number = 0; number < upload->run_count; number++) {
        struct segment *segment = segment_of_run(upload, number);
        if (segment)
            segment->claims--;
    }
    upload->intake->catalog->has_empty_segment = true;
    pthread_mutex_unlock(&upload->intake->space->lock);
}

void upload_end(struct upload *upload)
{
    if (upload->run_count)
        give_up_claims(upload);
    free(upload->staged);
    free(upload->head);
    free(upload->sequences);
}

static int stage(struct upload *upload, const uint8_t *data, uint32_t size)
{
    if (upload->staged_size + size > upload->staged_capacity) {
        uint32_t capacity =
            (uint32_t)clamp(2 * (uint64_t)upload->staged_capacity, upload->staged_size + size,
                            upload->limits->record_bytes);
        uint8_t *staged = realloc(upload->staged, capacity);
        if (!staged)
            return fail_no_memory();
        upload->staged = staged;
        upload->staged_capacity = capacity;
    }

    if (size)
        memcpy(upload->staged + upload->staged_size, data, size);
    upload->staged_size += size;
    return 0;
}

static int reserve_run(struct upload *upload)
{
    if (upload->run_count < upload->run_capacity)
        return 0;
    if (upload->run_count == upload->limits->run_count)
        return fail(-EFBIG, "the value is scattered over too many segments");

    uint32_t capacity =
        MIN(upload->run_capacity + upload->run_capacity / 8 + 16, upload->limits->run_count);
    uint8_t *head = realloc(upload->head, HEAD_FIXED_BYTES + (size_t)capacity * RUN_BYTES);
    if (!head)
        return fail_no_memory();
    upload->head = head;

    uint64_t *sequences = realloc(upload->sequences, capacity * sizeof *sequences);
    if (!sequences)
        return fail_no_memory();
    upload->sequences = sequences;
    upload->run_capacity = capacity;
    return 0;
}

static void note_piece(struct upload *upload, struct appended piece, uint32_t size)
{
    bool is_same_segment =
        upload->run_count && upload->sequences[upload->run_count - 1] == piece.segment->sequence;
    bool continues =
        is_same_segment && upload->last_run_end && upload->last_run_end == piece.span.offset;

    upload->segment_count += !is_same_segment;
    upload->written_bytes += size;
    if (!continues) {
        upload->last_run = (struct run){piece.segment->slot, piece.span.offset, 0};
        upload->sequences[upload->run_count++] = piece.segment->sequence;
        piece.segment->claims++;
    }
    upload->last_run.bytes += size;
    upload->last_run_end =
        size == upload->limits->piece_bytes ? piece.span.offset + piece.span.size : 0;
    head_write_run(upload->last_run, upload->run_count - 1, upload->head);
}

/* Reinserted objects may share segments with the pieces, and then cannot be evicted without them.
 * So reinsertion stops if one more such segment could keep the value from growing to the limit. It
 * also stops for a value that is going to replace much of the cache. */
static bool may_reinsert(const struct upload *upload)
{
    const struct value_limits *limits = upload->limits;
    uint64_t taken_bytes = (upload->segment_count + 1) * upload->intake->catalog->segment_bytes;

    return upload->size <= limits->value_bytes / 8 &&
           upload->segment_count < limits->run_count / 2 &&
           taken_bytes - upload->written_bytes <= limits->slack_bytes;
}

static int prepare(const struct upload *upload, const struct record *record)
{
    struct unfinished_value value = {.stream = upload->stream,
                                     .first_sequence = upload->run_count ? upload->sequences[0] : 0,
                                     .may_reinsert = may_reinsert(upload)};

    return space_prepare_large(upload->intake->space, &value, record);
}

static int no_device(void)
{
    return fail(-EIO, "no device is left, and the value is too large for DRAM");
}

/* Writes one piece from the front of `data`, and returns its size. */
static int write_piece(struct upload *upload, const uint8_t *data, size_t size)
{
    struct space *space = upload->intake->space;
    uint32_t wanted = (uint32_t)MIN(size, upload->limits->piece_bytes);
    struct record piece = {.kind = RECORD_PIECE,
                           .expiry = upload->record.expiry,
                           .value = data,
                           .value_size = MIN(wanted, LEAST_PIECE_BYTES)};

    int rc = reserve_run(upload);
    if (rc < 0)
        return rc;

    pthread_mutex_lock(&space->lock);
    rc = prepare(upload, &piece);
    if (rc == 0) {
        piece.value_size = MIN(wanted, log_room(space->log, upload->stream) - RECORD_HEADER_BYTES);
        note_piece(upload, space_append(space, upload->stream, &piece), piece.value_size);
    }
    pthread_mutex_unlock(&space->lock);
    return rc < 0 ? no_device() : (int)piece.value_size;
}

static int write_staged_piece(struct upload *upload)
{
    int written = write_piece(upload, upload->staged, upload->staged_size);
    if (written < 0)
        return written;

    upload->staged_size -= (uint32_t)written;
    memmove(upload->staged, upload->staged + written, upload->staged_size);
    return 0;
}

static int write_pieces(struct upload *upload, const uint8_t *data, size_t size, bool is_last)
{
    uint32_t piece_bytes = upload->limits->piece_bytes;
    int rc = 0;

    while (rc >= 0 && (size || upload->staged_size >= piece_bytes)) {
        size_t taken = 0;

        if (upload->staged_size >= piece_bytes) {
            rc = write_staged_piece(upload);
        } else if (!upload->staged_size && (size >= piece_bytes || is_last)) {
            rc = write_piece(upload, data, size);
            taken = (size_t)MAX(rc, 0);
        } else {
            taken = MIN(size, piece_bytes - upload->staged_size);
            rc = stage(upload, data, (uint32_t)taken);
        }
        data += taken;
        size -= taken;
    }
    return MIN(rc, 0);
}

static void become_large(struct upload *upload)
{
    struct space *space = upload->intake->space;

    upload->verdict =
        intake_judge(upload->intake, &upload->record, upload->record.key_size + upload->size);
    upload->state = upload->verdict == DECISION_ADMIT ? UPLOAD_ADMITTED : UPLOAD_REFUSED;

    /* Left to the commit, the eviction for a slot in the index could take the value's own start. */
    if (upload->state == UPLOAD_ADMITTED)
        intake_make_index_room(upload->intake, upload->record.hash);

    /* One stream for all of it, so that the head follows its pieces to the devices. */
    pthread_mutex_lock(&space->lock);
    upload->stream = stream_selector_choose(&space->sorter, upload->record.expiry,
                                            clock_now(&space->catalog->services->clock));
    pthread_mutex_unlock(&space->lock);
}

static int append(struct upload *upload, const uint8_t *data, size_t size, bool is_last)
{
    const struct value_limits *limits = upload->limits;

    if (size > limits->value_bytes - upload->size) {
        count(&upload->intake->catalog->services->counters, COUNT_OVERSIZED_SETS, 1);
        return fail(-EFBIG, "the value is larger than this cache's limit of %s (raise %s)",
                    format_size(limits->value_bytes).text,
                    upload->intake->catalog->segment_memory ? "memory, or add a device"
                                                            : "device_size");
    }

    upload->size += size;
    if (upload->size <= limits->record_bytes)
        return stage(upload, data, (uint32_t)size);

    if (upload->state == UPLOAD_SMALL)
        become_large(upload);
    else if (size)
        intake_note_rest(upload->intake, size, upload->verdict);
    return upload->state == UPLOAD_ADMITTED ? write_pieces(upload, data, size, is_last) : 0;
}

int upload_append(struct upload *upload, const uint8_t *data, size_t size, bool is_last)
{
    if (upload->error)
        return fail_system(upload->error, "an earlier part of the value was refused");

    upload->error = append(upload, data, size, is_last);
    return upload->error;
}

bool upload_pieces_remain(const struct upload *upload)
{
    for (uint32_t number = 0; number < upload->run_count; number++) {
        if (!segment_of_run(upload, number))
            return false;
    }
    return true;
}

/* Under the space's lock. */
static int publish_head(struct upload *upload)
{
    struct catalog *catalog = upload->intake->catalog;
    struct record record = upload->record;

    record.kind = RECORD_HEAD;
    record.value = upload->head;
    record.value_size = HEAD_FIXED_BYTES + upload->run_count * RUN_BYTES;
    if (prepare(upload, &record) < 0)
        return no_device();

    if (is_expired(record.expiry, clock_now(&catalog->services->clock))) {
        int rc = catalog_remove(catalog, record.hash, upload->condition, COUNT_REPLACED_OBJECTS);
        count(&catalog->services->counters, COUNT_EXPIRED_OBJECTS, rc == 0);
        return rc;
    }
    if (!upload_pieces_remain(upload))
        return fail(-ENOSPC, "the value's start was evicted before its end was written");

    head_write(&(struct head){upload->size, catalog->table->last_sequence,
                              upload->limits->piece_bytes, 0, NULL},
               upload->head);
    int rc = intake_publish(upload->intake, upload->stream, &record, upload->condition);

    /* The claims are now the head's. */
    if (rc == 0)
        upload->run_count = 0;
    return rc;
}

static int commit_admitted(struct upload *upload)
{
    struct space *space = upload->intake->space;
    int rc = 0;

    while (rc == 0 && upload->staged_size)
        rc = write_staged_piece(upload);
    if (rc < 0)
        return rc;

    intake_make_index_room(upload->intake, upload->record.hash);
    pthread_mutex_lock(&space->lock);
    rc = publish_head(upload);
    pthread_mutex_unlock(&space->lock);
    return rc;
}

int upload_commit(struct upload *upload)
{
    struct record *record = &upload->record;
    int rc = upload->error;

    if (rc == 0 && upload->state == UPLOAD_SMALL) {
        record->value = upload->staged;
        record->value_size = upload->staged_size;
        rc = intake_set(upload->intake, record, upload->condition);
    } else if (rc == 0 && upload->state == UPLOAD_REFUSED) {
        rc = intake_refuse(upload->intake, record->hash, record->key_size + upload->size,
                           upload->verdict, upload->condition);
    } else if (rc == 0) {
        rc = commit_admitted(upload);
    }

    if (rc < 0 && catalog_remove(upload->intake->catalog, record->hash, upload->condition,
                                 COUNT_REPLACED_OBJECTS) < 0)
        return -ECANCELED;
    return rc;
}
