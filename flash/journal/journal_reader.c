#include "flash/journal/journal_reader.h"

#include "base/error.h"

enum { READAHEAD_BYTES = 64 << 10, MAX_COPIES = MAX_PARITY + 1, LOOKAHEAD_SECTORS = 256 };

struct reader {
    const struct volume *volume;
    struct io_queue *queue;
    entry_visitor *visit;
    void *context;
    struct journal_reading *reading;
    uint64_t ordinal;

    const struct journal_generation *generation;
    struct shared_buffer *buffers[MAX_COPIES]; /* NULL where a copy could not be read */
    uint32_t first_loaded;
    uint32_t end_of_loaded;
};

static void drop_buffers(struct reader *reader)
{
    for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
        shared_buffer_release(reader->buffers[copy]);
        reader->buffers[copy] = NULL;
    }
}

static int read_copy(struct reader *reader, unsigned copy, uint32_t size)
{
    const struct volume *volume = reader->volume;
    struct sector_address address =
        generation_locate(reader->generation, volume, reader->first_loaded, copy);
    struct device *device = volume->members[address.member];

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
        reader->buffers[copy] = shared;
    else
        shared_buffer_release(shared);
    return rc;
}

/* Returns the last error among the copies. */
static int read_ahead(struct reader *reader, uint32_t sector, uint64_t most_bytes)
{
    uint64_t left =
        generation_locate(reader->generation, reader->volume, sector, 0).bytes_to_region_end;
    uint32_t size = (uint32_t)MIN(left, most_bytes);
    int error = 0;

    drop_buffers(reader);
    reader->first_loaded = sector;
    reader->end_of_loaded = sector + size / SECTOR_BYTES;
    for (unsigned copy = 0; copy < reader->generation->copies && error != -ENOMEM; copy++) {
        int rc = read_copy(reader, copy, size);
        error = rc < 0 ? rc : error;
    }
    return error;
}

static int load(struct reader *reader, uint32_t sector)
{
    bool is_loaded = sector >= reader->first_loaded && sector < reader->end_of_loaded;
    int rc = is_loaded ? 0 : read_ahead(reader, sector, READAHEAD_BYTES);

    /* A bad block should cost its own page only. */
    if (rc < 0 && rc != -ENOMEM)
        rc = read_ahead(reader, sector, PAGE_BYTES);
    return rc == -ENOMEM ? fail_no_memory() : 0;
}

/* Copies are written one after the other, so the fullest is the latest. NULL if none is valid. */
static const uint8_t *best_copy(const struct reader *reader, uint32_t sector,
                                struct sector_state *best)
{
    const uint8_t *chosen = NULL;

    for (unsigned copy = 0; copy < reader->generation->copies; copy++) {
        struct sector_state state;
        if (!reader->buffers[copy])
            continue;

        const uint8_t *bytes =
            reader->buffers[copy]->data + (size_t)(sector - reader->first_loaded) * SECTOR_BYTES;
        if (sector_verify(bytes, &reader->volume->env->secret, reader->generation, sector,
                          &state) &&
            (!chosen || state.closed || (!best->closed && state.used > best->used))) {
            chosen = bytes;
            *best = state;
        }
    }
    return chosen;
}

static bool visit_entries(struct reader *reader, const uint8_t *bytes, uint32_t used)
{
    struct entry entry;

    for (uint64_t at = 0; at < used; at += entry_size(&entry)) {
        if (!entry_read(bytes + SECTOR_HEADER_BYTES + at, used - at, &entry))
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
static bool read_sector(struct reader *reader, uint32_t sector)
{
    struct sector_state state = {0};
    const uint8_t *bytes = best_copy(reader, sector, &state);
    bool was_synced = sector < reader->generation->synced_sectors;

    /* After a power cut, what had not been synced may be in any state, and ends the journal. */
    if (!bytes && !was_synced &&
        (reader->volume->previous_run.power_cut || reader->volume->previous_run.clean))
        return false;

    if (!bytes || (was_synced && !state.closed) || !visit_entries(reader, bytes, state.used)) {
        note_damage(reader);
        return true;
    }

    if (reader->reading->trusted_from == UINT64_MAX)
        reader->reading->trusted_from = sector_position(reader->generation, sector);
    return state.closed;
}

/* A device that loses a write leaves the page's earlier state, which looks like the journal's end.
 * Returns the next sector that shows otherwise, 0 if none does, or an error. */
static int64_t find_data_after_end(struct reader *reader, uint32_t end)
{
    uint32_t limit = MIN(end + LOOKAHEAD_SECTORS, generation_sectors(reader->generation));

    if (reader->volume->previous_run.power_cut || reader->volume->previous_run.may_be_live)
        return 0;

    for (uint32_t sector = end + 1; sector < limit; sector++) {
        struct sector_state state = {0};

        int rc = load(reader, sector);
        if (rc < 0)
            return rc;

        /* At the true end, only the next page may have been written, and only empty. */
        if (best_copy(reader, sector, &state) &&
            (state.used || state.closed || sector / SECTORS_PER_PAGE > end / SECTORS_PER_PAGE + 1))
            return sector;
    }
    return 0;
}

static int read_generation(struct reader *reader, const struct journal_generation *generation,
                           uint32_t sectors)
{
    reader->generation = generation;
    reader->end_of_loaded = 0;

    for (uint32_t sector = 0;
         generation->nonce && sector < MIN(sectors, generation_sectors(generation)); sector++) {
        int rc = load(reader, sector);
        if (rc < 0)
            return rc;
        if (read_sector(reader, sector))
            continue;

        int64_t resumed = find_data_after_end(reader, sector);
        if (resumed <= 0)
            return (int)resumed;
        note_damage(reader);
        sector = (uint32_t)resumed - 1;
    }
    return 0;
}

int journal_read(const struct volume *volume, struct io_queue *queue, entry_visitor *visit,
                 void *context, struct journal_reading *reading)
{
    const struct journal_header *header = &volume->previous_run.journal;
    struct reader reader = {
        .volume = volume, .queue = queue, .visit = visit, .context = context, .reading = reading};

    *reading = (struct journal_reading){.trusted_from = UINT64_MAX};
    int rc = read_generation(&reader, &header->previous, header->previous.synced_sectors);
    if (rc == 0)
        rc = read_generation(&reader, &header->current, UINT32_MAX);
    drop_buffers(&reader);
    return rc;
}
