/* A bucket is one word of four entries:
 *
 *   +----------------+-----------+----------+--------+
 *   | fingerprint, 9 | missed, 1 | count, 3 | age, 3 |
 *   +----------------+-----------+----------+--------+
 *
 * Sweep n raises the ages that are at most the number of n's trailing zeros, so each age lasts
 * twice as long as the one before. An entry with a count of 0 or the last age is free. */
#include "admission/learned/frequency_ghost.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/hash.h"
#include "base/mmap_alloc.h"

enum {
    ENTRY_BITS = 16,
    BUCKET_ENTRIES = 4,
    COUNT_SHIFT = 3,
    MISSED = 1 << 6,
    FINGERPRINT_SHIFT = 7
};

#define EACH_ENTRY UINT64_C(0x0001000100010001)

struct frequency_ghost {
    _Atomic uint64_t *buckets; /* relaxed */
    uint64_t bucket_count;

    _Alignas(CACHE_LINE_BYTES) uint64_t sweep;
    uint64_t swept;     /* buckets done in the current sweep */
    double buckets_due; /* buckets that are due but not yet swept */
};

static uint64_t buckets_for(uint64_t objects)
{
    return MAX(objects * 7 / 5 / BUCKET_ENTRIES, 1);
}

size_t frequency_ghost_bytes(uint64_t objects)
{
    return buckets_for(objects) * sizeof(uint64_t);
}

struct frequency_ghost *frequency_ghost_new(uint64_t objects)
{
    struct frequency_ghost *ghost = aligned_alloc(_Alignof(struct frequency_ghost), sizeof *ghost);
    if (!ghost)
        return NULL;

    *ghost = (struct frequency_ghost){.buckets = mmap_alloc(frequency_ghost_bytes(objects)),
                                      .bucket_count = buckets_for(objects),
                                      .sweep = 1};
    if (!ghost->buckets) {
        free(ghost);
        return NULL;
    }
    return ghost;
}

void frequency_ghost_free(struct frequency_ghost *ghost)
{
    if (!ghost)
        return;
    mmap_free(ghost->buckets, ghost->bucket_count * sizeof(uint64_t));
    free(ghost);
}

static _Atomic uint64_t *bucket_of(const struct frequency_ghost *ghost, uint64_t hash)
{
    return &ghost->buckets[hash_reduce(hash, ghost->bucket_count)];
}

static uint64_t load(_Atomic uint64_t *bucket)
{
    return atomic_load_explicit(bucket, memory_order_relaxed);
}

static void store(_Atomic uint64_t *bucket, uint64_t entries)
{
    atomic_store_explicit(bucket, entries, memory_order_relaxed);
}

static uint16_t fingerprint_of(uint64_t hash)
{
    return (uint16_t)((hash & 0xffffff) % 511 + 1);
}

static struct key_history history_of(uint64_t entries, unsigned shift)
{
    uint16_t entry = (uint16_t)(entries >> shift);
    struct key_history history = {entry >> COUNT_SHIFT & 7, entry & 7, entry & MISSED};

    return history.age < KEY_HISTORY_AGES ? history : (struct key_history){0};
}

/* Compares all four fingerprints at once. Returns the bit offset of the key's entry, or 64. */
static unsigned find(uint64_t entries, uint64_t hash)
{
    uint64_t differences =
        (entries >> FINGERPRINT_SHIFT & 511 * EACH_ENTRY) ^ fingerprint_of(hash) * EACH_ENTRY;
    uint64_t matches = ~(differences + 511 * EACH_ENTRY) >> 9 & EACH_ENTRY;

    return matches ? lowest_bit(matches) : 64;
}

void frequency_ghost_prefetch(const struct frequency_ghost *ghost, uint64_t hash)
{
    __builtin_prefetch((const void *)bucket_of(ghost, hash));
}

void frequency_ghost_on_miss(struct frequency_ghost *ghost, uint64_t hash)
{
    _Atomic uint64_t *bucket = bucket_of(ghost, hash);
    uint64_t entries = load(bucket);
    unsigned shift = find(entries, hash);

    if (shift < 64 && !(entries >> shift & MISSED))
        store(bucket, entries | (uint64_t)MISSED << shift);
}

struct key_history frequency_ghost_read(const struct frequency_ghost *ghost, uint64_t hash)
{
    uint64_t entries = load(bucket_of(ghost, hash));
    unsigned shift = find(entries, hash);

    return shift < 64 ? history_of(entries, shift) : (struct key_history){0};
}

static unsigned least_useful(uint64_t entries)
{
    unsigned chosen = 0;
    unsigned least = UINT32_MAX;

    for (unsigned shift = 0; shift < 64; shift += ENTRY_BITS) {
        struct key_history history = history_of(entries, shift);
        unsigned use = history.count ? history.count + KEY_HISTORY_AGES - history.age : 0;

        if (use < least) {
            chosen = shift;
            least = use;
        }
    }
    return chosen;
}

void frequency_ghost_write(struct frequency_ghost *ghost, uint64_t hash, unsigned count)
{
    _Atomic uint64_t *bucket = bucket_of(ghost, hash);
    uint64_t entries = load(bucket);
    uint64_t entry = (uint64_t)fingerprint_of(hash) << FINGERPRINT_SHIFT |
                     clamp(count, 1, KEY_HISTORY_MAX_COUNT) << COUNT_SHIFT;
    unsigned shift = find(entries, hash);

    shift = shift < 64 ? shift : least_useful(entries);
    store(bucket, (entries & ~((uint64_t)UINT16_MAX << shift)) | entry << shift);
}

static void sweep(struct frequency_ghost *ghost, uint64_t end)
{
    /* All four ages are updated at once. Adding this to an age overflows into its fourth bit
     * exactly when the age is too high to rise in this sweep. */
    uint64_t complement = (7 - MIN(lowest_bit(ghost->sweep), KEY_HISTORY_AGES - 1)) * EACH_ENTRY;
    _Atomic uint64_t *buckets = ghost->buckets;

    for (uint64_t at = ghost->swept; at < end; at++) {
        uint64_t entries = load(&buckets[at]);

        store(&buckets[at],
              entries + (~((entries & 7 * EACH_ENTRY) + complement) >> 3 & EACH_ENTRY));
    }
    ghost->swept = end;
}

void frequency_ghost_age(struct frequency_ghost *ghost, double sweeps)
{
    /* One huge object ages the others by one sweep at most. */
    ghost->buckets_due += MIN(sweeps, 1) * (double)ghost->bucket_count;

    while (ghost->buckets_due >= 1) {
        uint64_t buckets = MIN((uint64_t)ghost->buckets_due, ghost->bucket_count - ghost->swept);

        sweep(ghost, ghost->swept + buckets);
        ghost->buckets_due -= (double)buckets;
        if (ghost->swept == ghost->bucket_count) {
            ghost->swept = 0;
            ghost->sweep++;
        }
    }
}
