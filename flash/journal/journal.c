#include "flash/journal/journal.h"

#include <stdlib.h>

#include "base/error.h"

struct journal {
    struct volume *volume;
    struct env *env;

    /* seq_cst; stored under the lock. */
    atomic_bool has_uncommitted;
    atomic_int pressure;

    /* seq_cst. A time entry is due while the first is above the second. */
    _Atomic uint32_t noted_time;
    _Atomic uint32_t entered_time; /* stored after the entry, so no commit returns before it */

    pthread_mutex_t lock; /* guards the rest; only the volume's is taken under it */
    struct journal_header header;
    bool needs_previous; /* some segment's history may start there */
    bool active;
    bool overflowed; /* before it was active */
    uint64_t checkpoint_bytes;
    uint32_t sector; /* the open one */
    uint32_t used;   /* of its payload */
    uint32_t first_unwritten_sector;
    uint8_t page[PAGE_BYTES]; /* that holds `sector` */
};

static uint8_t *sector_bytes(struct journal *journal, uint32_t sector)
{
    return journal->page + (size_t)(sector % SECTORS_PER_PAGE) * SECTOR_BYTES;
}

static void count_page(struct journal *journal, uint32_t sector)
{
    const struct journal_generation *generation = &journal->header.current;

    for (unsigned copy = 0; copy < generation->copies; copy++) {
        struct sector_address address =
            generation_locate(generation, journal->volume, sector, copy);
        struct device *device = journal->volume->members[address.member];

        if (device_is_usable(device)) {
            device_record_write(device, address.offset, PAGE_BYTES);
            count(&journal->env->counters, COUNT_JOURNAL_BYTES_WRITTEN, PAGE_BYTES);
        }
    }
}

static void write_sectors(struct journal *journal, const uint8_t *bytes, uint32_t first,
                          uint32_t sectors)
{
    const struct journal_generation *generation = &journal->header.current;
    bool all_written = true;

    for (unsigned copy = 0; copy < generation->copies; copy++) {
        struct sector_address address = generation_locate(generation, journal->volume, first, copy);
        struct device *device = journal->volume->members[address.member];

        if (!device_is_usable(device) ||
            device_write_buffered(device, bytes, (size_t)sectors * SECTOR_BYTES, address.offset) <
                0)
            all_written = false;
    }

    /* A copy that has fallen behind must be marked as failed before anything is acknowledged. */
    if (!all_written)
        (void)volume_record_failures(journal->volume);
}

/* Being whole, this write also spares the kernel a read of the page. The page reaches the medium
 * once however often it is rewritten, so this is where it is counted. */
static void write_empty_page(struct journal *journal, uint32_t first_sector)
{
    uint8_t page[PAGE_BYTES] = {0};

    for (uint32_t i = 0; i < SECTORS_PER_PAGE; i++)
        sector_add_checksum(page + (size_t)i * SECTOR_BYTES, &journal->env->secret,
                            &journal->header.current, first_sector + i, (struct sector_state){0});
    count_page(journal, first_sector);
    write_sectors(journal, page, first_sector, SECTORS_PER_PAGE);
}

static void checksum_open_sector(struct journal *journal, bool closed)
{
    sector_add_checksum(sector_bytes(journal, journal->sector), &journal->env->secret,
                        &journal->header.current, journal->sector,
                        (struct sector_state){journal->used, closed});
}

static void write_through_open_sector(struct journal *journal)
{
    uint32_t first = journal->first_unwritten_sector;

    write_sectors(journal, sector_bytes(journal, first), first, journal->sector + 1 - first);
    journal->first_unwritten_sector = journal->sector;
}

static void commit_locked(struct journal *journal)
{
    if (!journal->has_uncommitted)
        return;

    checksum_open_sector(journal, false);
    write_through_open_sector(journal);
    journal->has_uncommitted = false;
}

static bool has_lost_a_member(const struct journal *journal,
                              const struct journal_generation *generation)
{
    return (generation->member_mask & ~volume_usable(journal->volume)) != 0;
}

static void update_pressure(struct journal *journal)
{
    const struct journal_header *header = &journal->header;
    uint64_t percent =
        100 * (uint64_t)journal->sector / MAX(generation_sectors(&header->current), 1);
    bool has_two_generations = journal->needs_previous && header->current.nonce;

    /* Waiting lets segments be reclaimed instead, and those need no checkpoint. */
    if (has_two_generations && percent >= 30)
        journal->pressure = JOURNAL_PRESSURE_HIGH;
    else if (has_two_generations &&
             (percent >= 20 || has_lost_a_member(journal, &header->previous) ||
              has_lost_a_member(journal, &header->current)))
        journal->pressure = JOURNAL_PRESSURE_LOW;
    else
        journal->pressure = JOURNAL_PRESSURE_NONE;
}

/* Regions are as long as the smallest device allows, so a small device may be better left out. */
static void choose_members(const struct volume *volume, struct journal_generation *generation)
{
    uint64_t usable = volume_usable(volume);
    uint64_t best_bytes = 0;

    /* Two copies even without parity, or one lost device would cost the others' contents too. */
    generation->copies = (uint8_t)MIN(MAX(volume->geometry.ec.parity + 1U, 2), count_bits(usable));

    for (uint64_t smallest = usable; smallest; smallest &= smallest - 1) {
        uint64_t area_bytes = volume->layouts[lowest_bit(smallest)].journal_area_bytes;
        uint64_t member_mask = 0;

        for (uint64_t rest = usable; rest; rest &= rest - 1)
            member_mask |= volume->layouts[lowest_bit(rest)].journal_area_bytes >= area_bytes
                               ? bit(lowest_bit(rest))
                               : 0;

        if (count_bits(member_mask) >= generation->copies &&
            area_bytes * count_bits(member_mask) > best_bytes) {
            best_bytes = area_bytes * count_bits(member_mask);
            generation->member_mask = member_mask;
            generation->region_bytes =
                MIN(align_down(area_bytes / generation->copies, PAGE_BYTES), MAX_REGION_BYTES);
        }
    }
}

/* Makes the current generation one that `taken` does not use. Without a device it has no copies. */
static void begin_generation(struct journal *journal, const struct journal_header *taken,
                             uint64_t nonce)
{
    struct journal_generation generation = {.serial = taken->current.serial + 1};

    while (generation.index == taken->current.index ||
           (taken->previous.nonce && generation.index == taken->previous.index))
        generation.index++;
    choose_members(journal->volume, &generation);
    generation.nonce = generation.copies ? nonce | 1 : 0;

    journal->header.current = generation;
    journal->sector = journal->first_unwritten_sector = journal->used = 0;
    journal->checkpoint_bytes = 0;
    write_empty_page(journal, 0);
}

/* Every sector before `sector` is closed and written. */
static void move_to_next_generation(struct journal *journal)
{
    struct journal_header taken = journal->header;

    /* The only free area is already this one; the open is going to fail. */
    if (!journal->active) {
        journal->overflowed = true;
        journal->header.current.copies = 0;
        journal->sector = journal->first_unwritten_sector = 0;
        return;
    }

    journal->needs_previous = taken.current.nonce != 0;
    journal->header.previous = taken.current;
    journal->header.previous.synced_sectors = journal->sector;
    begin_generation(journal, &taken, hash_mix(taken.current.nonce + taken.current.serial));
    (void)volume_move_journal(journal->volume, &journal->header);
}

static void close_sector(struct journal *journal)
{
    uint32_t next = journal->sector + 1;
    bool ends_generation = next == generation_sectors(&journal->header.current);

    checksum_open_sector(journal, true);
    if (next % SECTORS_PER_PAGE == 0) {
        if (!ends_generation)
            write_empty_page(journal, next);
        write_through_open_sector(journal);
        journal->first_unwritten_sector = next;
    }

    journal->sector = next;
    journal->used = 0;
    if (ends_generation)
        move_to_next_generation(journal);
    if (next % SECTORS_PER_PAGE == 0)
        update_pressure(journal);
}

/* A page that has been synced is never written again, because a power cut could garble it. */
static void close_page(struct journal *journal)
{
    while (journal->used || journal->sector % SECTORS_PER_PAGE)
        close_sector(journal);
    journal->has_uncommitted = false;
}

static void enter_and_unlock(struct journal *journal, const struct entry *entry)
{
    uint32_t size = (uint32_t)entry_size(entry);

    if (journal->used + size > SECTOR_PAYLOAD_BYTES)
        close_sector(journal);

    entry_write(entry,
                sector_bytes(journal, journal->sector) + SECTOR_HEADER_BYTES + journal->used);
    journal->used += size;
    if (!journal->has_uncommitted)
        journal->has_uncommitted = true;
    pthread_mutex_unlock(&journal->lock);
}

static void enter(struct journal *journal, const struct entry *entry)
{
    if (!journal)
        return;

    pthread_mutex_lock(&journal->lock);
    enter_and_unlock(journal, entry);
}

int journal_new(struct volume *volume, struct journal **result)
{
    uint64_t nonce = 0;
    int rc = random_bytes(&nonce, sizeof nonce);
    if (rc < 0)
        return rc;
    volume_write_format_markers(volume);

    struct journal *journal = calloc(1, sizeof *journal);
    if (!journal)
        return fail_no_memory();

    journal->volume = volume;
    journal->env = volume->env;
    mutex_init_spinning(&journal->lock);
    begin_generation(journal, &volume->previous_run.journal, nonce);
    *result = journal;
    return 0;
}

void journal_free(struct journal *journal)
{
    free(journal);
}

int journal_activate(struct journal *journal)
{
    if (journal->overflowed)
        return fail(-ENOSPC, "%s: the journal has no room to describe the cache",
                    journal->volume->paths[0]);

    pthread_mutex_lock(&journal->lock);
    close_page(journal);
    journal->active = true;
    journal->header.current.synced_sectors = journal->sector;
    int rc = volume_move_journal(journal->volume, &journal->header);
    pthread_mutex_unlock(&journal->lock);
    return rc;
}

void journal_invalidate(struct journal *journal, uint32_t slot, uint32_t offset)
{
    enter(journal, &(struct entry){ENTRY_INVALIDATE, slot, offset, NULL});
}

bool journal_try_invalidate(struct journal *journal, uint32_t slot, uint32_t offset)
{
    if (!journal)
        return true;
    if (pthread_mutex_trylock(&journal->lock) != 0)
        return false;

    if (journal->used + ENTRY_HEADER_BYTES > SECTOR_PAYLOAD_BYTES &&
        (journal->sector + 1) % SECTORS_PER_PAGE == 0) {
        pthread_mutex_unlock(&journal->lock);
        return false;
    }
    enter_and_unlock(journal, &(struct entry){ENTRY_INVALIDATE, slot, offset, NULL});
    return true;
}

void journal_free_segment(struct journal *journal, uint32_t slot)
{
    enter(journal, &(struct entry){ENTRY_FREE, slot, 0, NULL});
}

void journal_describe(struct journal *journal, enum entry_type type, const struct segment *segment)
{
    uint8_t body[SEGMENT_BODY_MAX_BYTES];

    if (journal)
        enter(journal,
              &(struct entry){type, segment->slot, segment_body_write(segment, body), body});
}

void journal_dead_ranges(struct journal *journal, uint32_t slot, const uint8_t *body, uint32_t size)
{
    enter(journal, &(struct entry){ENTRY_DEAD, slot, size, body});
}

bool journal_note_time(struct journal *journal, uint32_t now)
{
    if (!journal || !journal->env->clock.source.now_seconds)
        return false;

    for (uint32_t noted = journal->noted_time; noted < now;) {
        if (atomic_compare_exchange_weak(&journal->noted_time, &noted, now))
            return true;
    }
    return false;
}

static void enter_time(struct journal *journal)
{
    struct clock_stamp stamp = clock_stamp(&journal->env->clock);
    uint8_t body[8];

    store32(body, (uint32_t)(stamp.cache_ns / NS_PER_SECOND));
    store32(body + 4, (uint32_t)stamp.wall_ns);
    enter(journal, &(struct entry){ENTRY_TIME, 0, sizeof body, body});
    journal->entered_time = load32(body);
}

int journal_commit(struct journal *journal)
{
    if (!journal)
        return 0;

    if (journal->noted_time > journal->entered_time)
        enter_time(journal);
    if (journal->has_uncommitted) {
        pthread_mutex_lock(&journal->lock);
        commit_locked(journal);
        pthread_mutex_unlock(&journal->lock);
    }
    return journal->volume->unrecorded ? volume_record_failures(journal->volume) : 0;
}

int journal_sync(struct journal *journal, bool closing)
{
    if (!journal)
        return 0;

    pthread_mutex_lock(&journal->lock);
    close_page(journal);
    uint32_t serial = journal->header.current.serial;
    uint32_t sector = journal->sector;
    pthread_mutex_unlock(&journal->lock);

    return volume_sync(journal->volume, serial, sector, closing);
}

uint64_t journal_position(struct journal *journal)
{
    if (!journal)
        return 0;

    pthread_mutex_lock(&journal->lock);
    uint64_t position = sector_position(&journal->header.current, journal->sector);
    pthread_mutex_unlock(&journal->lock);
    return position;
}

enum journal_pressure journal_pressure(struct journal *journal)
{
    return journal ? (enum journal_pressure)journal->pressure : JOURNAL_PRESSURE_NONE;
}

uint64_t journal_generation_start(struct journal *journal)
{
    return align_down(journal_position(journal), bit(32));
}

bool journal_reserve(struct journal *journal, uint64_t size)
{
    pthread_mutex_lock(&journal->lock);
    uint64_t allowance =
        (uint64_t)generation_sectors(&journal->header.current) * SECTOR_PAYLOAD_BYTES * 3 / 5;
    bool affordable = journal->checkpoint_bytes + size <= allowance;
    if (affordable)
        journal->checkpoint_bytes += size;
    pthread_mutex_unlock(&journal->lock);
    return affordable;
}

void journal_drop_previous(struct journal *journal, uint64_t generation_start)
{
    struct journal_header *header = &journal->header;

    pthread_mutex_lock(&journal->lock);
    close_page(journal);
    if (generation_start == sector_position(&header->current, 0))
        journal->needs_previous = false;

    /* An intact generation may stay in the superblocks until the next move, which saves a sync. */
    if (!journal->needs_previous && has_lost_a_member(journal, &header->previous)) {
        header->previous = (struct journal_generation){0};
        header->current.synced_sectors = journal->sector;
        (void)volume_move_journal(journal->volume, header);
    }
    update_pressure(journal);
    pthread_mutex_unlock(&journal->lock);
}

void journal_relocate(struct journal *journal)
{
    if (!journal)
        return;

    pthread_mutex_lock(&journal->lock);
    if (has_lost_a_member(journal, &journal->header.current) && !journal->needs_previous) {
        close_page(journal);
        if (!journal->needs_previous)
            move_to_next_generation(journal);
    }
    update_pressure(journal);
    pthread_mutex_unlock(&journal->lock);
}
