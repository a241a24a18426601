/* A bucket is one word of four entries:
 *
 *   +----------------+-----------+----------+--------+
 *   | fingerprint, 9 | missed, 1 | count, 3 | age, 3 |
 *   +----------------+-----------+----------+--------+
 *
 * Sweep n raises the ages that are at most the number of n's trailing zeros, so each age lasts
 * twice as long as the one before. An entry with a count of 0 or the last age is free. */
#include "admission/learned/frequency_ghost.h"

#include <stdlib.h>

#include "admission/bucket_table.h"

enum {
    ENTRY_BITS = 16,
    BUCKET_ENTRIES = 4,
    COUNT_SHIFT = 3,
    MISSED = 1 << 6,
    FINGERPRINT_SHIFT = 7
};

#define EACH_ENTRY UINT64_C(0x0001000100010001)

struct frequency_ghost {
    struct bucket_table table;
};

static uint64_t buckets_for(uint64_t objects)
{
    return MAX(objects * 7 / 5 / BUCKET_ENTRIES, 1);
}

size_t frequency_ghost_bytes(uint64_t objects)
{
    return buckets_for(objects) * sizeof(uint64_t);
}

struct frequency_ghost *frequency_ghost_new(uint64_t objects, uint64_t max_objects)
{
    struct frequency_ghost *ghost = aligned_alloc(_Alignof(struct frequency_ghost), sizeof *ghost);

    if (ghost &&
        !bucket_table_init(&ghost->table, 1, buckets_for(objects), buckets_for(max_objects))) {
        free(ghost);
        return NULL;
    }
    return ghost;
}

void frequency_ghost_free(struct frequency_ghost *ghost)
{
    if (ghost)
        bucket_table_destroy(&ghost->table);
    free(ghost);
}

void frequency_ghost_grow(struct frequency_ghost *ghost, uint64_t objects)
{
    bucket_table_grow(&ghost->table, buckets_for(objects));
}

void frequency_ghost_transfer(struct frequency_ghost *ghost, const struct state_stream *stream)
{
    bucket_table_transfer(&ghost->table, stream);
}

static _Atomic uint64_t *bucket_of(const struct frequency_ghost *ghost, uint64_t hash)
{
    return bucket_table_find(&ghost->table, hash);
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

static void raise_ages(_Atomic uint64_t *buckets, struct sweep sweep)
{
    /* All four ages are updated at once. Adding this to an age overflows into its fourth bit
     * exactly when the age is too high to rise in this sweep. */
    uint64_t complement = (7 - lowest_bit(sweep.pass | bit(KEY_HISTORY_AGES - 1))) * EACH_ENTRY;

    for (uint64_t at = sweep.first; at < sweep.end; at++) {
        uint64_t entries = load(&buckets[at]);

        store(&buckets[at],
              entries + (~((entries & 7 * EACH_ENTRY) + complement) >> 3 & EACH_ENTRY));
    }
}

void frequency_ghost_age(struct frequency_ghost *ghost, double sweeps, double *buckets_due)
{
    /* One huge object ages the others by one sweep at most. */
    *buckets_due += MIN(sweeps, 1) * (double)bucket_table_count(&ghost->table);

    for (struct sweep sweep; bucket_table_claim_sweep(&ghost->table, buckets_due, &sweep);)
        raise_ages(ghost->table.words, sweep);
}
