/* A bitmap of one segment's records, and the run-length code in which a checkpoint stores it.
 *
 * The segment is divided into granules that are no larger than its smallest record. At most one
 * record starts in a granule, so the granule's bit can stand for that record. The body of an
 * ENTRY_DEAD lists runs of granules:
 *
 *   | first granule, 4 | log2 of the granule, 1 | lengths: dead, live, dead, ... |
 *
 * A length is 3 bits to a nibble, low bits and low nibbles first; a nibble's top bit means that
 * more follow. That is about a quarter of a byte for each record at worst, and nothing for long
 * runs. */
#pragma once

#include "flash/journal/journal.h"

/* No record on flash is shorter. */
enum { FINEST_GRANULE_BYTES = 16 };

/* A bit for each granule. */
struct live_bitmap {
    uint64_t *words;
    unsigned shift;
    uint32_t count;
};

size_t live_bitmap_bytes(uint32_t segment_bytes);

/* Returns false when out of memory. */
bool live_bitmap_init(struct live_bitmap *live_bitmap, uint32_t segment_bytes);
void live_bitmap_destroy(struct live_bitmap *live_bitmap);

/* Clears the bits, and fits them to a segment of this length and smallest record. */
void live_bitmap_reset(struct live_bitmap *live_bitmap, uint32_t length, uint32_t smallest_record);

/* Sets the granules from the one that holds `start` to before the one that holds `end`. */
void live_bitmap_set(struct live_bitmap *live_bitmap, uint32_t start, uint32_t end);
bool live_bitmap_test(const struct live_bitmap *live_bitmap, uint32_t offset);

void live_bitmap_invert(struct live_bitmap *live_bitmap);

/* Tells the journal that every record whose granule is clear is dead, and returns the bytes that
 * takes. With a NULL journal it only counts them. */
uint64_t live_bitmap_write(const struct live_bitmap *live, struct journal *journal, uint32_t slot);

/* Calls `dead` for each range of bytes that an ENTRY_DEAD lists. Any body is safe. */
void live_bitmap_decode(const struct entry *entry,
                        void (*dead)(void *context, uint32_t start, uint32_t end), void *context);
