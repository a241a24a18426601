/* A ring of journal entries that wait in memory to be written. Any thread appends without a lock,
 * and one thread at a time takes the entries out, in the order of their appends.
 *
 * Entries are numbered by the 8-byte words that were appended before them. An append reserves its
 * words first, and stores the entry's header last. A header is never 0, and a free word always is.
 */
#pragma once

#include "flash/journal/journal_format.h"

struct entry_ring {
    _Atomic uint64_t *words; /* headers are stored with release, and the rest relaxed */
    uint64_t capacity;       /* in words; a power of two */

    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t reserved; /* seq_cst */
    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t released; /* seq_cst; earlier words are free */
};

/* `bytes` is a power of two. Returns false when out of memory. */
bool entry_ring_init(struct entry_ring *ring, size_t bytes);
void entry_ring_destroy(struct entry_ring *ring);

/* Returns false if the ring is full. */
bool entry_ring_append(struct entry_ring *ring, const struct entry *entry);

static inline bool entry_ring_is_half_full(const struct entry_ring *ring)
{
    uint64_t released = ring->released;
    return ring->reserved - released > ring->capacity / 2;
}

/* Moves the entry with this number to `bytes`, and returns its size. Returns 0 if the entry is not
 * complete yet. Its words stay reserved until entry_ring_release. */
uint32_t entry_ring_take(struct entry_ring *ring, uint64_t number,
                         uint8_t bytes[SECTOR_PAYLOAD_BYTES]);

/* Frees the words before `number`, all of which have been taken. */
static inline void entry_ring_release(struct entry_ring *ring, uint64_t number)
{
    ring->released = number;
}
