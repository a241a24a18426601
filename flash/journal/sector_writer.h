/* Packs journal entries into sectors, and writes them to every copy of a generation.
 *
 * A new generation counts only once the superblocks name it, which takes several syncs. So that no
 * commit has to wait for those, each sector is written to both generations in the meantime. A crash
 * then finds every entry, whichever of the two the superblocks call current.
 *
 * One thread at a time may use a writer. */
#pragma once

#include "flash/journal/journal_format.h"

struct sector_writer {
    struct volume *volume;
    struct journal_generation current;
    struct journal_generation next; /* valid while `is_moving` */
    bool is_moving;
    uint32_t next_start; /* the sector of `current` that is the first of `next` */

    uint32_t sector; /* the open one, in `current` */
    uint32_t used;   /* the bytes of entries in it */
    uint32_t first_unwritten_sector;
    bool has_unwritten_entries;
    uint8_t page[PAGE_BYTES]; /* holds the open sector */
};

/* Chooses the area and the devices for the generation after those in `taken`. `ample_bytes` is a
 * size that it is sure not to need. Without a usable device the generation has no copies. */
struct journal_generation generation_after(const struct volume *volume,
                                           const struct journal_header *taken, uint64_t nonce,
                                           uint64_t ample_bytes);

/* Begins at the first sector of a generation. */
void sector_writer_start(struct sector_writer *writer, struct volume *volume,
                         struct journal_generation generation);

/* Reports whether a generation has no sector left. Nothing may be added until a move has ended. */
bool sector_writer_is_full(const struct sector_writer *writer);

/* Adds an entry. If it does not fit, this closes the open sector instead and returns false. */
bool sector_writer_add(struct sector_writer *writer, const uint8_t *entry, uint32_t size);

/* Writes what has been added. A device that fails is on record before this returns. */
void sector_writer_flush(struct sector_writer *writer);

/* Closes and writes the rest of the page. A page that has been synced is never written again,
 * because a power cut could garble it. */
void sector_writer_close_page(struct sector_writer *writer);

/* Closes the page, and writes to `next` as well from then on. */
void sector_writer_begin_move(struct sector_writer *writer, struct journal_generation next);

/* Makes `next` the only generation, once the superblocks name it. */
void sector_writer_end_move(struct sector_writer *writer);
