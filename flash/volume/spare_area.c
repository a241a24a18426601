#include "flash/volume/spare_area.h"

#include <stdlib.h>

enum { CHECKSUM_BYTES = 8 };

struct block {
    struct device *device;
    uint64_t offset;
    size_t size;
    uint8_t *bytes;
};

struct spare_area spare_area_for_writing(struct volume *volume)
{
    return (struct spare_area){.volume = volume,
                               .layouts = volume->layouts,
                               .members = volume_usable(volume),
                               .area_index = journal_spare_index(&volume->superblock.journal),
                               .nonce = superblock_open_nonce(&volume->superblock)};
}

struct spare_area spare_area_for_reading(struct volume *volume)
{
    const struct previous_run *run = &volume->previous_run;

    if (!run->warm || !run->clean)
        return (struct spare_area){.volume = volume};
    return (struct spare_area){
        .volume = volume,
        .layouts = run->layouts,
        .members = volume_usable(volume) & run->intact,
        .area_index = journal_spare_index(&run->journal),
        .nonce = volume->superblock.history[(volume->epoch - 1) % HISTORY_LENGTH]};
}

/* Finds the place of the next block, and allocates its buffer. Returns false if there is none. */
static bool begin_block(struct spare_area *area, size_t data_size, struct block *block)
{
    *block = (struct block){.size = align_up(CHECKSUM_BYTES + data_size, PAGE_BYTES)};
    if (area->position + block->size > SPARE_AREA_MAX_BYTES)
        return false;

    for (; area->members; area->members &= area->members - 1, area->offset = 0) {
        unsigned member = lowest_bit(area->members);
        const struct layout *layout = &area->layouts[member];
        if (area->offset + block->size > layout->journal_area_bytes)
            continue;

        block->device = area->volume->members[member];
        block->offset =
            layout->journal_offset + area->area_index * layout->journal_area_bytes + area->offset;
        block->bytes = aligned_alloc(PAGE_BYTES, block->size);
        return block->bytes != NULL;
    }
    return false;
}

static bool end_block(struct spare_area *area, struct block *block, bool is_done)
{
    free(block->bytes);
    area->offset += block->size;
    area->position += block->size;
    area->members = is_done ? area->members : 0;
    return is_done;
}

static uint64_t checksum_of(const struct spare_area *area, const void *data, size_t size)
{
    const struct secret *secret = &area->volume->superblock.secret;
    uint64_t words[] = {hash_bytes(secret, data, size), area->nonce, area->position};

    return hash_bytes(secret, words, sizeof words);
}

/* A failure here does not count against the device, because the superblocks are final. */
bool spare_area_write(struct spare_area *area, const void *data, size_t size)
{
    struct block block;

    if (!begin_block(area, size, &block))
        return end_block(area, &block, false);

    memset(block.bytes, 0, block.size);
    store64(block.bytes, checksum_of(area, data, size));
    memcpy(block.bytes + CHECKSUM_BYTES, data, size);
    device_record_write(block.device, block.offset, block.size);

    ssize_t written =
        block.device->driver->write_buffered(block.device, block.bytes, block.size, block.offset);
    return end_block(area, &block, written == (ssize_t)block.size);
}

bool spare_area_read(struct spare_area *area, void *data, size_t size)
{
    struct block block;
    bool is_valid = begin_block(area, size, &block) &&
                    block.device->driver->read(block.device, block.bytes, block.size,
                                               block.offset) == (ssize_t)block.size &&
                    load64(block.bytes) == checksum_of(area, block.bytes + CHECKSUM_BYTES, size);

    if (is_valid)
        memcpy(data, block.bytes + CHECKSUM_BYTES, size);
    return end_block(area, &block, is_valid);
}
