#include "flash/journal/journal_reader.h"

#include "base/error.h"

enum { WINDOW_BYTES = 64 << 10, MAX_COPIES = MAX_PARITY + 1, SEQUEL_SECTORS = 256 };

struct reader {
    const struct volume *volume;
    struct io_queue *queue;
    entry_visitor *visit;
    void *context;
    struct journal_reading *reading;
    uint64_t ordinal;

    const struct journal_part *part;
    struct block *windows[MAX_COPIES]; /* NULL where a copy could not be read */
    uint32_t window_start;
    uint32_t window_end;
};

static void drop_windows(struct reader *reader)
{
    for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
        block_release(reader->windows[copy]);
        reader->windows[copy] = NULL;
    }
}

static int read_copy(struct reader *reader, unsigned copy, uint32_t size)
{
    const struct volume *volume = reader->volume;
    struct sector_place place = part_locate(reader->part, volume, reader->window_start, copy);
    struct device *device = volume->members[place.member];

    if (!device_is_usable(device) || !(volume->legacy.intact & bit(place.member)))
        return 0;

    struct block *block = block_new(size, PAGE_BYTES);
    if (!block)
        return -ENOMEM;

    struct io io = {.kind = IO_READ,
                    .device = device,
                    .buffer = block->data,
                    .block = block,
                    .size = size,
                    .offset = place.offset};
    count(&volume->services->counters, COUNT_UPKEEP_READS, 1);
    count(&volume->services->counters, COUNT_UPKEEP_BYTES_READ, size);
    int rc = io_queue_run(reader->queue, &io, 1);
    if (rc == 0)
        reader->windows[copy] = block;
    else
        block_release(block);
    return rc;
}

/* Returns the last error among the copies. */
static int read_window(struct reader *reader, uint32_t sector, uint64_t most_bytes)
{
    uint64_t left = part_locate(reader->part, reader->volume, sector, 0).bytes_to_lane_end;
    uint32_t size = (uint32_t)MIN(left, most_bytes);
    int error = 0;

    drop_windows(reader);
    reader->window_start = sector;
    reader->window_end = sector + size / SECTOR_BYTES;
    for (unsigned copy = 0; copy < reader->part->copies && error != -ENOMEM; copy++) {
        int rc = read_copy(reader, copy, size);
        error = rc < 0 ? rc : error;
    }
    return error;
}

static int load(struct reader *reader, uint32_t sector)
{
    bool is_loaded = sector >= reader->window_start && sector < reader->window_end;
    int rc = is_loaded ? 0 : read_window(reader, sector, WINDOW_BYTES);

    /* A bad block should cost its own page only. */
    if (rc < 0 && rc != -ENOMEM)
        rc = read_window(reader, sector, PAGE_BYTES);
    return rc == -ENOMEM ? fail_no_memory() : 0;
}

/* Copies are written one after the other, so the fullest is the latest. NULL if none is valid. */
static const uint8_t *best_copy(const struct reader *reader, uint32_t sector,
                                struct sector_state *best)
{
    const uint8_t *chosen = NULL;

    for (unsigned copy = 0; copy < reader->part->copies; copy++) {
        struct sector_state state;
        if (!reader->windows[copy])
            continue;

        const uint8_t *bytes =
            reader->windows[copy]->data + (size_t)(sector - reader->window_start) * SECTOR_BYTES;
        if (sector_verify(bytes, &reader->volume->services->secret, reader->part, sector, &state) &&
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
    bool was_synced = sector < reader->part->synced_sectors;

    /* After a power cut, what had not been synced may be in any state, and ends the journal. */
    if (!bytes && !was_synced && (reader->volume->legacy.power_cut || reader->volume->legacy.clean))
        return false;

    if (!bytes || (was_synced && !state.closed) || !visit_entries(reader, bytes, state.used)) {
        note_damage(reader);
        return true;
    }

    if (reader->reading->trusted_from == UINT64_MAX)
        reader->reading->trusted_from = sector_position(reader->part, sector);
    return state.closed;
}

/* A device that loses a write leaves the page's earlier state, which looks like the journal's end.
 * Returns the next sector that shows otherwise, 0 if none does, or an error. */
static int64_t find_sequel(struct reader *reader, uint32_t end)
{
    uint32_t limit = MIN(end + SEQUEL_SECTORS, part_sectors(reader->part));

    if (reader->volume->legacy.power_cut || reader->volume->legacy.may_be_live)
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

static int read_part(struct reader *reader, const struct journal_part *part, uint32_t sectors)
{
    reader->part = part;
    reader->window_end = 0;

    for (uint32_t sector = 0; part->nonce && sector < MIN(sectors, part_sectors(part)); sector++) {
        int rc = load(reader, sector);
        if (rc < 0)
            return rc;
        if (read_sector(reader, sector))
            continue;

        int64_t sequel = find_sequel(reader, sector);
        if (sequel <= 0)
            return (int)sequel;
        note_damage(reader);
        sector = (uint32_t)sequel - 1;
    }
    return 0;
}

int journal_read(const struct volume *volume, struct io_queue *queue, entry_visitor *visit,
                 void *context, struct journal_reading *reading)
{
    const struct journal_anchor *anchor = &volume->legacy.journal;
    struct reader reader = {
        .volume = volume, .queue = queue, .visit = visit, .context = context, .reading = reading};

    *reading = (struct journal_reading){.trusted_from = UINT64_MAX};
    int rc = read_part(&reader, &anchor->previous, anchor->previous.synced_sectors);
    if (rc == 0)
        rc = read_part(&reader, &anchor->current, UINT32_MAX);
    drop_windows(&reader);
    return rc;
}
