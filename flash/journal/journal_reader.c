#include "flash/journal/journal_reader.h"

#include "base/error.h"

enum { LEAST_READ_BYTES = 64 << 10, MAX_COPIES = MAX_PARITY + 1, LOOKAHEAD_SECTORS = 256 };

/* The sectors of one copy that were read last. */
struct copy_buffer {
    struct shared_buffer *shared; /* NULL if they could not be read */
    uint32_t first;
    uint32_t end;
    uint32_t end_of_failed_read; /* up to here, pages are read one by one */
};

struct reader {
    const struct volume *volume;
    struct io_queue *queue;
    entry_visitor *visit;
    void *context;
    struct journal_reading *reading;
    uint64_t ordinal;

    const struct journal_generation *generation;
    uint32_t sectors; /* the most that it can have */
    struct copy_buffer copies[MAX_COPIES];
};

struct found_sector {
    const uint8_t *bytes; /* NULL if no copy is valid */
    struct sector_state state;
};

static int read_copy(struct reader *reader, unsigned copy, uint32_t sector, uint64_t most_bytes)
{
    const struct volume *volume = reader->volume;
    struct sector_address address = generation_locate(reader->generation, volume, sector, copy);
    struct device *device = volume->members[address.member];
    struct copy_buffer *buffer = &reader->copies[copy];
    uint64_t bytes_to_end =
        align_up((uint64_t)(reader->sectors - sector) * SECTOR_BYTES, PAGE_BYTES);
    uint32_t size = (uint32_t)MIN(MIN(address.bytes_to_region_end, bytes_to_end), most_bytes);

    shared_buffer_release(buffer->shared);
    buffer->shared = NULL;
    buffer->first = sector;
    buffer->end = sector + size / SECTOR_BYTES;
    if (!device_is_usable(device) || !(volume->previous_run.intact & bit(address.member)))
        return 0;

    struct shared_buffer *shared = shared_buffer_new(size, PAGE_BYTES);
    if (!shared)
        return -ENOMEM;

    struct io io = {.kind = IO_READ,
                    .device = device,
                    .buffer = shared->data,
                    .shared = shared,
                    .size = size,
                    .offset = address.offset};
    count(&volume->env->counters, COUNT_UPKEEP_READS, 1);
    count(&volume->env->counters, COUNT_UPKEEP_BYTES_READ, size);
    int rc = io_queue_run(reader->queue, &io, 1);
    if (rc == 0)
        buffer->shared = shared;
    else
        shared_buffer_release(shared);
    return rc;
}

/* Reads grow with the part already read, so that little is read beyond the journal's end. */
static int load(struct reader *reader, unsigned copy, uint32_t sector)
{
    struct copy_buffer *buffer = &reader->copies[copy];
    if (sector >= buffer->first && sector < buffer->end)
        return 0;

    uint32_t first = align_down32(sector, SECTORS_PER_PAGE);
    uint64_t grown = copy ? 0 : align_down((uint64_t)first * SECTOR_BYTES / 16, PAGE_BYTES);
    uint64_t bytes = sector < buffer->end_of_failed_read
                         ? PAGE_BYTES
                         : clamp(grown, LEAST_READ_BYTES, JOURNAL_MOST_READ_BYTES);
    int rc = read_copy(reader, copy, first, bytes);

    /* A bad block should cost its own page only. */
    if (rc < 0 && rc != -ENOMEM && bytes > PAGE_BYTES) {
        buffer->end_of_failed_read = buffer->end;
        rc = read_copy(reader, copy, first, PAGE_BYTES);
    }
    return rc == -ENOMEM ? fail_no_memory() : 0;
}

/* Copies are written one after the other, so the fullest is the latest. A closed sector never
 * changes, and then the remaining copies need not be read. */
static int find_sector(struct reader *reader, uint32_t sector, struct found_sector *best)
{
    *best = (struct found_sector){0};
    for (unsigned copy = 0; copy < reader->generation->copies && !best->state.closed; copy++) {
        const struct copy_buffer *buffer = &reader->copies[copy];
        struct sector_state state;

        int rc = load(reader, copy, sector);
        if (rc < 0)
            return rc;
        if (!buffer->shared)
            continue;

        const uint8_t *bytes =
            buffer->shared->data + (size_t)(sector - buffer->first) * SECTOR_BYTES;
        if (sector_verify(bytes, &reader->volume->env->secret, reader->generation, sector,
                          &state) &&
            (!best->bytes || state.closed || state.used > best->state.used))
            *best = (struct found_sector){bytes, state};
    }
    return 0;
}

static bool visit_entries(struct reader *reader, struct found_sector found)
{
    uint32_t used = found.state.used;
    struct entry entry;

    for (uint64_t at = 0; at < used; at += entry_size(&entry)) {
        if (!entry_read(found.bytes + SECTOR_HEADER_BYTES + at, used - at, &entry))
            return false;
        reader->visit(reader->context, &entry, ++reader->ordinal);
    }
    return true;
}

static void note_damage(struct reader *reader)
{
    reader->reading->damaged_sectors++;
    reader->reading->trusted_from = UINT64_MAX;
}

/* Returns whether the journal goes on after this sector. */
static bool visit_sector(struct reader *reader, uint32_t sector, struct found_sector found)
{
    bool was_synced = sector < reader->generation->synced_sectors;

    /* After a power cut, what had not been synced may be in any state, and ends the journal. */
    if (!found.bytes && !was_synced &&
        (reader->volume->previous_run.power_cut || reader->volume->previous_run.clean))
        return false;

    if (!found.bytes || (was_synced && !found.state.closed) || !visit_entries(reader, found)) {
        note_damage(reader);
        return true;
    }

    if (reader->reading->trusted_from == UINT64_MAX)
        reader->reading->trusted_from = sector_position(reader->generation, sector);
    return found.state.closed;
}

/* A device that loses a write leaves the page's earlier state, which looks like the journal's end.
 * Returns the next sector that shows otherwise, 0 if none does, or an error. */
static int64_t find_data_after_end(struct reader *reader, uint32_t end)
{
    uint32_t limit = MIN(end + LOOKAHEAD_SECTORS, reader->sectors);

    if (reader->volume->previous_run.power_cut || reader->volume->previous_run.may_be_live)
        return 0;

    for (uint32_t sector = end + 1; sector < limit; sector++) {
        struct found_sector found;

        int rc = find_sector(reader, sector, &found);
        if (rc < 0)
            return rc;

        /* At the true end, only the next page may have been written, and only empty. */
        if (found.bytes && (found.state.used || found.state.closed ||
                            sector / SECTORS_PER_PAGE > end / SECTORS_PER_PAGE + 1))
            return sector;
    }
    return 0;
}

static int read_sectors(struct reader *reader)
{
    for (uint32_t sector = 0; sector < reader->sectors; sector++) {
        struct found_sector found;

        int rc = find_sector(reader, sector, &found);
        if (rc < 0)
            return rc;
        if (visit_sector(reader, sector, found))
            continue;

        int64_t resumed = find_data_after_end(reader, sector);
        if (resumed <= 0)
            return (int)resumed;
        note_damage(reader);
        sector = (uint32_t)resumed - 1;
    }
    return 0;
}

static int read_generation(struct reader *reader, const struct journal_generation *generation,
                           uint32_t sectors)
{
    reader->generation = generation;
    reader->sectors = generation->nonce ? MIN(sectors, generation_sectors(generation)) : 0;

    int rc = read_sectors(reader);
    for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
        shared_buffer_release(reader->copies[copy].shared);
        reader->copies[copy] = (struct copy_buffer){0};
    }
    return rc;
}

int journal_read(const struct volume *volume, struct io_queue *queue, entry_visitor *visit,
                 void *context, struct journal_reading *reading)
{
    const struct journal_header *header = &volume->previous_run.journal;
    struct reader reader = {
        .volume = volume, .queue = queue, .visit = visit, .context = context, .reading = reading};

    *reading = (struct journal_reading){.trusted_from = UINT64_MAX};
    int rc = read_generation(&reader, &header->previous, header->previous.synced_sectors);
    return rc < 0 ? rc : read_generation(&reader, &header->current, UINT32_MAX);
}
