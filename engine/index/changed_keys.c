#include "engine/index/changed_keys.h"

#include <stdlib.h>

#include "base/mmap_alloc.h"

/* A tombstone sets two bits in each word of one block, which lies within a cache line. */
enum { BLOCK_WORDS = 4, BLOCK_BYTES = BLOCK_WORDS * sizeof(uint64_t) };

struct changed_keys *changed_keys_new(size_t bytes)
{
    struct changed_keys *keys = calloc(1, sizeof *keys);
    if (!keys)
        return NULL;

    keys->bytes = align_up(MAX(bytes, CHANGED_KEYS_LEAST_BYTES), BLOCK_BYTES);
    keys->words = mmap_alloc(keys->bytes);
    if (!keys->words) {
        free(keys);
        return NULL;
    }
    return keys;
}

void changed_keys_free(struct changed_keys *keys)
{
    if (!keys)
        return;

    mmap_free((void *)keys->words, keys->bytes);
    free(keys->epochs);
    free(keys);
}

bool changed_keys_allow_epoch(struct changed_keys *keys, uint32_t epoch)
{
    for (uint32_t i = 0; i < keys->epoch_count; i++) {
        if (keys->epochs[i] == epoch)
            return true;
    }

    uint32_t *epochs = realloc(keys->epochs, (keys->epoch_count + 1) * sizeof *epochs);
    if (!epochs)
        return false;

    epochs[keys->epoch_count++] = epoch;
    keys->epochs = epochs;
    return true;
}

/* A key has the same block in every epoch. */
static _Atomic uint64_t *block_of(const struct changed_keys *keys, uint64_t hash)
{
    return keys->words +
           hash_reduce(key_tombstone_make(hash, 0), keys->bytes / BLOCK_BYTES) * BLOCK_WORDS;
}

static uint64_t bits_in_word(uint64_t mixed, unsigned word)
{
    mixed >>= 12 * word;
    return bit(mixed & 63) | bit(mixed >> 6 & 63);
}

void changed_keys_add(struct changed_keys *keys, uint64_t key_tombstone)
{
    _Atomic uint64_t *block = block_of(keys, key_tombstone);
    uint64_t mixed = hash_mix(key_tombstone);

    for (unsigned word = 0; word < BLOCK_WORDS; word++)
        atomic_fetch_or_explicit(&block[word], bits_in_word(mixed, word), memory_order_relaxed);
    if (!keys->has_any)
        keys->has_any = true;
}

void changed_keys_prefetch(const struct changed_keys *keys, uint64_t hash)
{
    if (keys->has_any)
        __builtin_prefetch((void *)block_of(keys, hash));
}

static bool contains(const struct changed_keys *keys, uint64_t key_tombstone)
{
    _Atomic uint64_t *block = block_of(keys, key_tombstone);
    uint64_t mixed = hash_mix(key_tombstone);
    uint64_t missing = 0;

    for (unsigned word = 0; word < BLOCK_WORDS; word++)
        missing |=
            bits_in_word(mixed, word) & ~atomic_load_explicit(&block[word], memory_order_relaxed);
    return !missing;
}

bool changed_keys_cover(const struct changed_keys *keys, uint64_t hash, uint32_t epoch)
{
    for (uint32_t i = 0; keys->has_any && i < keys->epoch_count; i++) {
        if (keys->epochs[i] > epoch && contains(keys, key_tombstone_make(hash, keys->epochs[i])))
            return true;
    }
    return false;
}
