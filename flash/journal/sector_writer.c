#include "flash/journal/sector_writer.h"

/* ---- Placing a generation ---- */

static uint64_t members_with_area(const struct volume *volume, uint64_t members,
                                  uint64_t area_bytes)
{
    for (uint64_t rest = members; rest; rest &= rest - 1) {
        if (volume->layouts[lowest_bit(rest)].journal_area_bytes < area_bytes)
            members &= ~bit(lowest_bit(rest));
    }
    return members;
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
        uint64_t member_mask = members_with_area(volume, usable, area_bytes);

        if (count_bits(member_mask) >= generation->copies &&
            area_bytes * count_bits(member_mask) > best_bytes) {
            best_bytes = area_bytes * count_bits(member_mask);
            generation->member_mask = member_mask;
            generation->region_bytes =
                MIN(align_down(area_bytes / generation->copies, PAGE_BYTES), MAX_REGION_BYTES);
        }
    }
}

/* A short generation never leaves its first region, so the same devices would get all of the
 * journal's writes. It is given one device for each copy instead, and the devices take turns. */
static uint64_t members_in_turn(const struct journal_generation *generation)
{
    unsigned members = count_bits(generation->member_mask);
    unsigned first = generation->serial % members;
    unsigned rank = 0;
    uint64_t chosen = 0;

    for (uint64_t rest = generation->member_mask; rest; rest &= rest - 1, rank++) {
        if ((rank + members - first) % members < generation->copies)
            chosen |= bit(lowest_bit(rest));
    }
    return chosen;
}

struct journal_generation generation_after(const struct volume *volume,
                                           const struct journal_header *taken, uint64_t nonce,
                                           uint64_t ample_bytes)
{
    struct journal_generation generation = {.serial = taken->current.serial + 1,
                                            .index = journal_spare_index(taken)};

    choose_members(volume, &generation);
    if (generation.member_mask && generation.region_bytes * generation.copies >= ample_bytes)
        generation.member_mask = members_in_turn(&generation);
    generation.nonce = generation.copies ? nonce | 1 : 0;
    return generation;
}

/* ---- Writing to one generation ---- */

static uint8_t *sector_in(uint8_t *page, uint32_t sector)
{
    return page + (size_t)(sector % SECTORS_PER_PAGE) * SECTOR_BYTES;
}

static void write_copies(struct volume *volume, const struct journal_generation *generation,
                         const uint8_t *bytes, uint32_t first, uint32_t sectors)
{
    size_t size = (size_t)sectors * SECTOR_BYTES;
    bool all_written = true;

    for (unsigned copy = 0; copy < generation->copies; copy++) {
        struct sector_address address = generation_locate(generation, volume, first, copy);
        struct device *device = volume->members[address.member];

        if (!device_is_usable(device) ||
            device_write_buffered(device, bytes, size, address.offset) < 0)
            all_written = false;
    }

    /* A copy that has fallen behind must be marked as failed before anything is acknowledged. */
    if (!all_written)
        (void)volume_record_failures(volume);
}

static void count_page(struct volume *volume, const struct journal_generation *generation,
                       uint32_t sector)
{
    for (unsigned copy = 0; copy < generation->copies; copy++) {
        struct sector_address address = generation_locate(generation, volume, sector, copy);
        struct device *device = volume->members[address.member];

        if (device_is_usable(device)) {
            device_record_write(device, address.offset, PAGE_BYTES);
            count(&volume->env->counters, COUNT_JOURNAL_BYTES_WRITTEN, PAGE_BYTES);
        }
    }
}

/* Writing the whole page also saves the kernel from reading it. The page reaches the medium once,
 * however often it is rewritten, so this is where it is counted. */
static void write_empty_page(struct volume *volume, const struct journal_generation *generation,
                             uint32_t first_sector)
{
    uint8_t page[PAGE_BYTES] = {0};

    if (first_sector >= generation_sectors(generation))
        return;

    for (uint32_t sector = first_sector; sector < first_sector + SECTORS_PER_PAGE; sector++)
        sector_add_checksum(sector_in(page, sector), &volume->env->secret, generation, sector,
                            (struct sector_state){0});
    count_page(volume, generation, first_sector);
    write_copies(volume, generation, page, first_sector, SECTORS_PER_PAGE);
}

/* `start` is the sector of the current generation at which `generation` begins. */
static void write_sectors(struct sector_writer *writer, const struct journal_generation *generation,
                          uint32_t start, bool closes_page)
{
    uint32_t first = writer->first_unwritten_sector;

    if (closes_page)
        write_empty_page(writer->volume, generation, writer->sector + 1 - start);

    for (uint32_t sector = first; sector <= writer->sector; sector++) {
        uint8_t *bytes = sector_in(writer->page, sector);

        sector_add_checksum(bytes, &writer->volume->env->secret, generation, sector - start,
                            sector_state_of(bytes));
    }
    write_copies(writer->volume, generation, sector_in(writer->page, first), first - start,
                 writer->sector + 1 - first);
}

/* ---- Sectors ---- */

static void write_through_open_sector(struct sector_writer *writer, bool closes_page)
{
    write_sectors(writer, &writer->current, 0, closes_page);
    if (writer->is_moving)
        write_sectors(writer, &writer->next, writer->next_start, closes_page);
    writer->first_unwritten_sector = writer->sector + closes_page;
    writer->has_unwritten_entries = false;
}

static void close_sector(struct sector_writer *writer)
{
    sector_set_state(sector_in(writer->page, writer->sector),
                     (struct sector_state){writer->used, true});
    if ((writer->sector + 1) % SECTORS_PER_PAGE == 0)
        write_through_open_sector(writer, true);
    writer->sector++;
    writer->used = 0;
}

void sector_writer_start(struct sector_writer *writer, struct volume *volume,
                         struct journal_generation generation)
{
    *writer = (struct sector_writer){.volume = volume, .current = generation};
    write_empty_page(volume, &generation, 0);
}

static bool ends_at(const struct journal_generation *generation, uint32_t sector)
{
    return generation->copies && sector == generation_sectors(generation);
}

bool sector_writer_is_full(const struct sector_writer *writer)
{
    return !writer->used &&
           (ends_at(&writer->current, writer->sector) ||
            (writer->is_moving && ends_at(&writer->next, writer->sector - writer->next_start)));
}

bool sector_writer_add(struct sector_writer *writer, const uint8_t *entry, uint32_t size)
{
    if (writer->used + size > SECTOR_PAYLOAD_BYTES) {
        close_sector(writer);
        return false;
    }

    memcpy(sector_in(writer->page, writer->sector) + SECTOR_HEADER_BYTES + writer->used, entry,
           size);
    writer->used += size;
    writer->has_unwritten_entries = true;
    return true;
}

void sector_writer_flush(struct sector_writer *writer)
{
    if (!writer->has_unwritten_entries)
        return;

    sector_set_state(sector_in(writer->page, writer->sector),
                     (struct sector_state){writer->used, false});
    write_through_open_sector(writer, false);
}

void sector_writer_close_page(struct sector_writer *writer)
{
    while (writer->used || writer->sector % SECTORS_PER_PAGE)
        close_sector(writer);
}

void sector_writer_begin_move(struct sector_writer *writer, struct journal_generation next)
{
    sector_writer_close_page(writer);
    writer->next = next;
    writer->next_start = writer->sector;
    writer->is_moving = true;
    write_empty_page(writer->volume, &next, 0);
}

void sector_writer_end_move(struct sector_writer *writer)
{
    writer->current = writer->next;
    writer->sector -= writer->next_start;
    writer->first_unwritten_sector -= writer->next_start;
    writer->is_moving = false;
}
