#include "flash/journal/entry_ring.h"

#include <stdlib.h>

static _Atomic uint64_t *word_at(const struct entry_ring *ring, uint64_t number)
{
    return &ring->words[number & (ring->capacity - 1)];
}

bool entry_ring_init(struct entry_ring *ring, size_t bytes)
{
    ring->capacity = bytes / sizeof *ring->words;
    ring->words = calloc(ring->capacity, sizeof *ring->words);
    ring->reserved = ring->released = 0;
    return ring->words != NULL;
}

void entry_ring_destroy(struct entry_ring *ring)
{
    free((void *)ring->words);
}

bool entry_ring_append(struct entry_ring *ring, const struct entry *entry)
{
    uint8_t bytes[SECTOR_PAYLOAD_BYTES];
    uint64_t words = entry_size(entry) / 8;
    uint64_t first = ring->reserved;

    entry_write(entry, bytes);
    do {
        if (first + words > ring->released + ring->capacity)
            return false;
    } while (!atomic_compare_exchange_weak(&ring->reserved, &first, first + words));

    for (uint64_t i = 1; i < words; i++)
        atomic_store_explicit(word_at(ring, first + i), load64(bytes + 8 * i),
                              memory_order_relaxed);
    atomic_store_explicit(word_at(ring, first), load64(bytes), memory_order_release);
    return true;
}

uint32_t entry_ring_take(struct entry_ring *ring, uint64_t number,
                         uint8_t bytes[SECTOR_PAYLOAD_BYTES])
{
    struct entry entry;

    store64(bytes, atomic_load_explicit(word_at(ring, number), memory_order_acquire));
    if (!entry_read(bytes, SECTOR_PAYLOAD_BYTES, &entry))
        return 0;

    for (uint64_t i = 0; i < entry_size(&entry) / 8; i++) {
        _Atomic uint64_t *word = word_at(ring, number + i);

        store64(bytes + 8 * i, atomic_load_explicit(word, memory_order_relaxed));
        atomic_store_explicit(word, 0, memory_order_relaxed);
    }
    return (uint32_t)entry_size(&entry);
}
