#include "flash/journal/live_bitmap.h"

#include <stdlib.h>

enum {
    SHIFT_AT = 4,
    LENGTHS_AT = 5,
    BODY_BYTES = 112, /* a few fill a sector with little left over */
    MAX_LENGTH_NIBBLES = 11,
};

size_t live_bitmap_bytes(uint32_t segment_bytes)
{
    return (segment_bytes / FINEST_GRANULE_BYTES / 64 + 1) * sizeof(uint64_t);
}

bool live_bitmap_init(struct live_bitmap *live_bitmap, uint32_t segment_bytes)
{
    *live_bitmap = (struct live_bitmap){.words = malloc(live_bitmap_bytes(segment_bytes))};
    return live_bitmap->words != NULL;
}

void live_bitmap_destroy(struct live_bitmap *live_bitmap)
{
    free(live_bitmap->words);
}

void live_bitmap_reset(struct live_bitmap *live_bitmap, uint32_t length, uint32_t smallest_record)
{
    live_bitmap->shift = log2_floor(clamp(smallest_record, FINEST_GRANULE_BYTES, MIB));
    live_bitmap->count = length >> live_bitmap->shift;
    memset(live_bitmap->words, 0, (live_bitmap->count / 64 + 1) * sizeof(uint64_t));
}

void live_bitmap_set(struct live_bitmap *live_bitmap, uint32_t start, uint32_t end)
{
    uint32_t last = MIN(end >> live_bitmap->shift, live_bitmap->count);

    for (uint32_t at = start >> live_bitmap->shift; at < last;) {
        uint32_t bits = MIN(last - at, 64 - at % 64);

        live_bitmap->words[at / 64] |= UINT64_MAX >> (64 - bits) << at % 64;
        at += bits;
    }
}

bool live_bitmap_test(const struct live_bitmap *live_bitmap, uint32_t offset)
{
    uint32_t at = offset >> live_bitmap->shift;
    return at < live_bitmap->count && (live_bitmap->words[at / 64] & bit(at));
}

void live_bitmap_invert(struct live_bitmap *live_bitmap)
{
    for (uint32_t word = 0; word <= live_bitmap->count / 64; word++)
        live_bitmap->words[word] = ~live_bitmap->words[word];
}

/* The first granule from `at` on whose bit is `wanted`, or the count. */
static uint32_t find(const struct live_bitmap *live_bitmap, uint32_t at, bool wanted)
{
    while (at < live_bitmap->count) {
        uint64_t word =
            (wanted ? live_bitmap->words[at / 64] : ~live_bitmap->words[at / 64]) >> at % 64;
        if (word)
            return MIN(at + lowest_bit(word), live_bitmap->count);
        at = align_down32(at, 64) + 64;
    }
    return live_bitmap->count;
}

static void put_length(uint8_t *body, uint32_t *nibbles, uint32_t length)
{
    do {
        unsigned nibble = (length & 7) | (length > 7 ? 8 : 0);

        body[LENGTHS_AT + *nibbles / 2] |= (uint8_t)(nibble << *nibbles % 2 * 4);
        (*nibbles)++;
        length >>= 3;
    } while (length);
}

uint64_t live_bitmap_write(const struct live_bitmap *live, struct journal *journal, uint32_t slot)
{
    uint64_t total = 0;

    for (uint32_t at = find(live, 0, false); at < live->count;) {
        uint8_t body[BODY_BYTES] = {0};
        uint32_t nibbles = 0;

        store32(body, at);
        body[SHIFT_AT] = (uint8_t)live->shift;
        while (at < live->count &&
               nibbles + 2 * MAX_LENGTH_NIBBLES <= 2 * (BODY_BYTES - LENGTHS_AT)) {
            uint32_t next_live = find(live, at, true);
            uint32_t next_dead = find(live, next_live, false);

            put_length(body, &nibbles, next_live - at);
            put_length(body, &nibbles, next_dead - next_live);
            at = next_dead;
        }

        uint32_t size = LENGTHS_AT + (nibbles + 1) / 2;
        journal_dead_ranges(journal, slot, body, size);
        total += ENTRY_HEADER_BYTES + align_up(size, 8);
    }
    return total;
}

void live_bitmap_decode(const struct entry *entry,
                        void (*dead)(void *context, uint32_t start, uint32_t end), void *context)
{
    if (entry->argument < LENGTHS_AT || entry->body[SHIFT_AT] > 30)
        return;

    unsigned shift = entry->body[SHIFT_AT];
    uint64_t limit = (uint64_t)MAX_SEGMENT_BYTES >> shift;
    uint64_t at = MIN(load32(entry->body), limit);
    uint64_t length = 0;
    unsigned bits = 0;
    bool is_dead = true;

    for (uint32_t i = 0; i < 2 * (entry->argument - LENGTHS_AT) && bits < 3 * MAX_LENGTH_NIBBLES;
         i++) {
        unsigned nibble = (unsigned)entry->body[LENGTHS_AT + i / 2] >> i % 2 * 4 & 15;

        length |= (uint64_t)(nibble & 7) << bits;
        bits += 3;
        if (nibble & 8)
            continue;

        uint64_t end = MIN(at + length, limit);
        if (is_dead && end > at)
            dead(context, (uint32_t)(at << shift), (uint32_t)(end << shift));
        at = end;
        is_dead = !is_dead;
        length = bits = 0;
    }
}
