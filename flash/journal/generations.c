#include "flash/journal/generations.h"

#include "base/error.h"

enum {
    /* The bounds of a generation's length in a cache whose checkpoints are small. */
    LEAST_SHORT_GENERATION_BYTES = 1 << 20,
    MOST_SHORT_GENERATION_BYTES = 16 << 20,

    /* Checkpoints should take at most a quarter of a generation. */
    GENERATION_BYTES_PER_CHECKPOINT_BYTE = 4,

    /* They also read the summary of every record, a cost that is spread over the generation's
     * tombstones. The second number applies if a longer one could not be replayed in one pass. */
    RECORDS_PER_TOMBSTONE = 4,
    MOST_RECORDS_PER_TOMBSTONE = 16,

    /* A checkpoint takes at most twice the bytes of the entries that it replaces. */
    AMPLE_GROWTH = 16,
};

/* ---- When to checkpoint and when to move on ---- */

static bool has_lost_a_member(const struct generations *generations,
                              const struct journal_generation *generation)
{
    return (generation->member_mask & ~volume_usable(generations->volume)) != 0;
}

/* The length of a generation, in sectors, that suits the checkpoints taken in this one so far. */
static uint64_t suitable_sectors(const struct generations *generations)
{
    /* A replay keeps half of the bytes of two generations, and either may outgrow its plan. */
    uint64_t replayable_bytes =
        replay_memory_bytes(generations->replay_memory, generations->checkpoint_records) / 3 * 2;
    uint64_t checkpoint_bytes = generations->checkpoint_bytes;
    uint64_t for_all_records = generations->checkpoint_records * ENTRY_HEADER_BYTES;
    uint64_t tombstone_bytes = clamp(replayable_bytes, for_all_records / MOST_RECORDS_PER_TOMBSTONE,
                                     for_all_records / RECORDS_PER_TOMBSTONE);
    uint64_t least_bytes =
        clamp(replayable_bytes, LEAST_SHORT_GENERATION_BYTES, MOST_SHORT_GENERATION_BYTES);
    uint64_t bytes = MAX(checkpoint_bytes * GENERATION_BYTES_PER_CHECKPOINT_BYTE,
                         checkpoint_bytes + tombstone_bytes);

    return MAX(bytes, least_bytes) / SECTOR_BYTES;
}

/* The last quarter of the area is for what is committed while the superblocks are updated. */
bool generations_move_is_due(const struct generations *generations)
{
    const struct sector_writer *writer = &generations->writer;
    uint64_t capacity = generation_sectors(&writer->current);

    return writer->current.copies && !generations->needs_previous &&
           writer->sector >= MIN(generations->planned_sectors, capacity * 3 / 4);
}

static enum journal_pressure measure_pressure(const struct generations *generations)
{
    const struct sector_writer *writer = &generations->writer;
    uint64_t capacity = generation_sectors(&writer->current);

    if (!generations->needs_previous || !writer->current.nonce)
        return JOURNAL_PRESSURE_NONE;

    uint64_t tolerated = 2 * MAX(generations->planned_sectors, suitable_sectors(generations));
    if (writer->sector >= MIN(tolerated, capacity * 3 / 10))
        return JOURNAL_PRESSURE_HIGH;

    /* Waiting lets segments be reclaimed instead, and those need no checkpoint. */
    if (writer->sector >= MIN(generations->planned_sectors, capacity) / 5 ||
        has_lost_a_member(generations, &generations->previous) ||
        has_lost_a_member(generations, &writer->current))
        return JOURNAL_PRESSURE_LOW;
    return JOURNAL_PRESSURE_NONE;
}

static void publish_state(struct generations *generations)
{
    generations->position =
        sector_position(&generations->writer.current, generations->writer.sector);
    generations->pressure = (int)measure_pressure(generations);
}

static void reset_checkpoints(struct generations *generations)
{
    generations->checkpoint_bytes = generations->checkpoint_records = 0;
    generations->checkpoint_allowance =
        (uint64_t)generation_sectors(&generations->writer.current) * SECTOR_PAYLOAD_BYTES * 3 / 5;
}

/* ---- Moving to the next generation ---- */

/* Begins a move unless one is under way, and returns what the superblocks must say for it. */
static struct journal_header begin_move(struct generations *generations)
{
    struct sector_writer *writer = &generations->writer;
    struct journal_header taken = {generations->previous, writer->current};

    if (!writer->is_moving) {
        uint64_t bytes = MAX(writer->sector, generations->planned_sectors) * SECTOR_BYTES;
        uint64_t nonce = hash_mix(taken.current.nonce + taken.current.serial);

        sector_writer_begin_move(
            writer, generation_after(generations->volume, &taken, nonce, bytes * AMPLE_GROWTH));
    }

    struct journal_header header = {writer->current, writer->next};
    header.previous.synced_sectors = writer->next_start;
    return header;
}

/* Several threads may come for one move. The first updates the superblocks, and the rest wait. */
static void name_generation(struct generations *generations, const struct journal_header *header)
{
    pthread_mutex_lock(&generations->move_lock);
    if (generations->named_serial + 1 == header->current.serial) {
        (void)volume_move_journal(generations->volume, header);
        generations->named_serial++;
    }
    pthread_mutex_unlock(&generations->move_lock);
}

static void end_move(struct generations *generations, const struct journal_header *header)
{
    if (!generations->writer.is_moving || generations->writer.next.serial != header->current.serial)
        return;

    sector_writer_end_move(&generations->writer);
    generations->previous = header->previous;
    generations->needs_previous = header->previous.nonce != 0;
    reset_checkpoints(generations);
    publish_state(generations);
}

void generations_move(struct generations *generations)
{
    struct journal_header header = begin_move(generations);

    pthread_mutex_unlock(&generations->write_lock);
    name_generation(generations, &header);
    pthread_mutex_lock(&generations->write_lock);
    end_move(generations, &header);
}

/* An area fills up only if the checkpoints or the devices' syncs are far behind. */
static void make_room(struct generations *generations)
{
    /* No other area is free yet, so the open is going to fail. */
    if (!generations->active && sector_writer_is_full(&generations->writer)) {
        generations->overflowed = true;
        generations->writer.current.copies = 0;
    }

    while (sector_writer_is_full(&generations->writer)) {
        struct journal_header header = begin_move(generations);

        name_generation(generations, &header);
        end_move(generations, &header);
    }
}

/* Takes the previous generation out of the superblocks. It gives up `write_lock` meanwhile. */
static void unname_previous(struct generations *generations)
{
    sector_writer_close_page(&generations->writer);
    struct journal_header header = {.current = generations->writer.current};
    header.current.synced_sectors = generations->writer.sector;
    pthread_mutex_unlock(&generations->write_lock);

    pthread_mutex_lock(&generations->move_lock);
    if (generations->named_serial == header.current.serial)
        (void)volume_move_journal(generations->volume, &header);
    pthread_mutex_unlock(&generations->move_lock);

    pthread_mutex_lock(&generations->write_lock);
    if (generations->writer.current.serial == header.current.serial)
        generations->previous = header.previous;
}

void generations_drop_previous(struct generations *generations, uint64_t generation_start)
{
    if (generations->needs_previous &&
        generation_start == sector_position(&generations->writer.current, 0)) {
        generations->needs_previous = false;
        generations->planned_sectors = suitable_sectors(generations);
    }

    /* An intact generation may stay in the superblocks until the next move, which saves a sync. */
    if (!generations->needs_previous && has_lost_a_member(generations, &generations->previous))
        unname_previous(generations);
    publish_state(generations);
}

void generations_relocate(struct generations *generations)
{
    if (has_lost_a_member(generations, &generations->writer.current) &&
        !generations->needs_previous)
        generations_move(generations);
    publish_state(generations);
}

/* ---- Writing ---- */

void generations_start(struct generations *generations, struct volume *volume, uint64_t nonce)
{
    generations->volume = volume;
    pthread_mutex_init(&generations->write_lock, NULL);
    pthread_mutex_init(&generations->move_lock, NULL);
    sector_writer_start(&generations->writer, volume,
                        generation_after(volume, &volume->previous_run.journal, nonce, UINT64_MAX));
    reset_checkpoints(generations);
    publish_state(generations);
}

void generations_add(struct generations *generations, const uint8_t *entry, uint32_t size)
{
    do
        make_room(generations);
    while (!sector_writer_add(&generations->writer, entry, size));
}

void generations_flush(struct generations *generations)
{
    sector_writer_flush(&generations->writer);
    if (generations->position !=
        sector_position(&generations->writer.current, generations->writer.sector))
        publish_state(generations);
}

void generations_close_page(struct generations *generations)
{
    sector_writer_close_page(&generations->writer);
    publish_state(generations);
}

int generations_activate(struct generations *generations)
{
    struct journal_header header = {.current = generations->writer.current};

    if (generations->overflowed)
        return fail(-ENOSPC, "%s: the journal has no room to describe the cache",
                    generations->volume->paths[0]);

    header.current.synced_sectors = generations->writer.sector;
    int rc = volume_move_journal(generations->volume, &header);
    generations->named_serial = header.current.serial;
    generations->active = rc == 0;
    generations->planned_sectors = suitable_sectors(generations);
    return rc;
}

/* ---- Room for checkpoints ---- */

/* Checkpoints are taken at an open and under pressure, and then outnumber other descriptions. */
void generations_count_records(struct generations *generations, uint32_t records)
{
    if (!generations->active || generations->pressure != JOURNAL_PRESSURE_NONE)
        generations->checkpoint_records += records;
}

uint64_t generations_unreserved_bytes(struct generations *generations)
{
    uint64_t allowance = generations->checkpoint_allowance;
    uint64_t used = generations->checkpoint_bytes;

    return allowance - MIN(used, allowance);
}

bool generations_reserve(struct generations *generations, uint64_t size)
{
    for (uint64_t used = generations->checkpoint_bytes;
         used + size <= generations->checkpoint_allowance;) {
        if (atomic_compare_exchange_weak(&generations->checkpoint_bytes, &used, used + size))
            return true;
    }
    return false;
}
