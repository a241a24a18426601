/* The journal's format on the devices.
 *
 * A generation is a run of 512-byte sectors. The last one is open: it is rewritten as entries
 * arrive, until it is full and gets closed. A sector is written empty before the one in front of it
 * is closed. So the journal always ends in a valid, open sector, and an invalid sector before that
 * is damage and cannot be mistaken for the end.
 *
 *   sector: | 8: bits 0-14 bytes used, 15 closed, 16-63 checksum | entries, up to 504 |
 *   entry:  | 8: bits 0-3 type, 4-31 segment slot, 32-63 argument | body, padded to 8 |
 */
#pragma once

#include "base/bytes.h"
#include "flash/format/segment.h"
#include "flash/volume/volume.h"

enum {
    SECTOR_BYTES = 512,
    SECTOR_HEADER_BYTES = 8,
    SECTOR_PAYLOAD_BYTES = SECTOR_BYTES - SECTOR_HEADER_BYTES,
    SECTORS_PER_PAGE = PAGE_BYTES / SECTOR_BYTES,
    ENTRY_HEADER_BYTES = 8,
    SEGMENT_BODY_MAX_BYTES = 56 + 4 * MAX_CHUNKS,
};

enum entry_type {
    /* No body. */
    ENTRY_INVALIDATE = 1, /* a tombstone: the record at offset `argument` is dead */
    ENTRY_FREE,           /* the segment is gone */

    /* `argument` is the size of the body. */
    ENTRY_OPEN,    /* describes a new segment, and cancels earlier entries for its slot */
    ENTRY_SEGMENT, /* replaces the description of a segment */
    ENTRY_DEAD,    /* ranges of dead records: flash/journal/live_bitmap.h */
    ENTRY_TIME,    /* the cache's time, and the reading of the caller's clock: 4 bytes each */
    ENTRY_KEY,     /* a key tombstone, 8 bytes; without a body, it cancels all earlier ones */
};

/* A key tombstone says that every record of a key is dead in the segments that were begun before
 * one open. It holds the high 40 bits of the key's hash, and that open's epoch. */
static inline uint64_t key_tombstone_make(uint64_t hash, uint32_t epoch)
{
    return (hash & ~(uint64_t)MAX_EPOCH) | epoch;
}

static inline uint32_t key_tombstone_epoch(uint64_t key_tombstone)
{
    return key_tombstone & MAX_EPOCH;
}

struct entry {
    enum entry_type type;
    uint32_t slot;
    uint32_t argument;
    const uint8_t *body;
};

static inline uint32_t entry_body_bytes(const struct entry *entry)
{
    return entry->type >= ENTRY_OPEN ? entry->argument : 0;
}

static inline uint64_t entry_size(const struct entry *entry)
{
    return ENTRY_HEADER_BYTES + align_up(entry_body_bytes(entry), 8);
}

void entry_write(const struct entry *entry, uint8_t *bytes);

/* Returns false if the `size` bytes do not start with a whole entry of a known type. */
bool entry_read(const uint8_t *bytes, size_t size, struct entry *entry);

struct sector_state {
    uint32_t used;
    bool closed;
};

/* A position orders sectors across generations. */
static inline uint64_t sector_position(const struct journal_generation *generation, uint32_t sector)
{
    return (uint64_t)generation->serial << 32 | sector;
}

/* These two use the header without its checksum. */
struct sector_state sector_state_of(const uint8_t *bytes);
void sector_set_state(uint8_t *bytes, struct sector_state state);

void sector_add_checksum(uint8_t *bytes, const struct secret *secret,
                         const struct journal_generation *generation, uint32_t sector,
                         struct sector_state state);
bool sector_verify(const uint8_t *bytes, const struct secret *secret,
                   const struct journal_generation *generation, uint32_t sector,
                   struct sector_state *state);

uint32_t generation_sectors(const struct journal_generation *generation);

struct sector_address {
    unsigned member;
    uint64_t offset;
    uint64_t bytes_to_region_end;
};

/* A generation has one region for each of its devices, and keeps `copies` copies of each region on
 * different devices. Returns where one copy of a sector lies. */
struct sector_address generation_locate(const struct journal_generation *generation,
                                        const struct volume *volume, uint32_t sector,
                                        unsigned copy);

/* Returns the body's size. */
uint32_t segment_body_write(const struct segment *segment, uint8_t *body);

/* Returns false, and leaves the segment alone, if the body does not fit this geometry. */
bool segment_body_read(const struct entry *entry, struct geometry geometry,
                       struct segment *segment);
