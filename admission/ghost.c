/* The queue is a hash table that stores no order. Each entry has a 12-bit fingerprint and the 4-bit
 * number of the generation in which it was added. An entry counts as queued while its generation is
 * recent. An incremental sweep clears older entries before their generation numbers are reused. */
#include "admission/ghost.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/hash.h"
#include "base/mmap_alloc.h"

enum {
    BUCKET_ENTRIES = 8,
    GENERATIONS = 16,
    OLDEST_AGE = 11,       /* the queue spans 11 whole generations and the current one */
    SWEEP_GENERATIONS = 3, /* a sweep must end before an old entry's number is reused */
};

struct bucket {
    _Atomic uint16_t entries[BUCKET_ENTRIES]; /* relaxed; 0 is empty */
};

struct ghost {
    struct bucket *buckets;
    uint64_t bucket_count;
    uint64_t least_weight; /* per object, so that small objects cannot overfill the table */
    uint64_t generation_weight;
    uint64_t weight;             /* bytes remembered in the current generation */
    uint64_t swept;              /* buckets done in the current sweep */
    _Atomic uint64_t generation; /* relaxed; 0 until something is remembered */
};

static uint64_t buckets_for(uint64_t capacity_objects)
{
    return MAX(capacity_objects * 3 / 2 / BUCKET_ENTRIES, 1);
}

size_t ghost_bytes(uint64_t capacity_objects)
{
    return buckets_for(capacity_objects) * sizeof(struct bucket);
}

struct ghost *ghost_new(uint64_t capacity_objects, uint64_t capacity_bytes)
{
    struct ghost *ghost = calloc(1, sizeof *ghost);
    if (!ghost)
        return NULL;

    ghost->bucket_count = buckets_for(capacity_objects);
    ghost->least_weight = MAX(capacity_bytes / capacity_objects, 1);
    ghost->generation_weight = MAX(capacity_bytes * 2 / (2 * OLDEST_AGE + 1), 1);
    ghost->buckets = mmap_alloc(ghost_bytes(capacity_objects));
    if (!ghost->buckets) {
        free(ghost);
        return NULL;
    }
    return ghost;
}

void ghost_free(struct ghost *ghost)
{
    if (!ghost)
        return;
    mmap_free(ghost->buckets, ghost->bucket_count * sizeof(struct bucket));
    free(ghost);
}

static uint16_t fingerprint_of(uint64_t hash)
{
    return (uint16_t)((hash & 0xffffff) % 0xfff + 1);
}

static unsigned age_of(uint16_t entry, uint64_t generation)
{
    return entry ? (unsigned)((generation - entry) % GENERATIONS) : GENERATIONS;
}

static uint16_t load(_Atomic uint16_t *entry)
{
    return atomic_load_explicit(entry, memory_order_relaxed);
}

static void sweep(struct ghost *ghost, uint64_t generation)
{
    double progress = (double)(generation % SWEEP_GENERATIONS) +
                      (double)ghost->weight / (double)ghost->generation_weight;
    uint64_t due = (uint64_t)(progress / SWEEP_GENERATIONS * (double)ghost->bucket_count);

    for (; ghost->swept < MIN(due, ghost->bucket_count); ghost->swept++) {
        for (unsigned i = 0; i < BUCKET_ENTRIES; i++) {
            _Atomic uint16_t *entry = &ghost->buckets[ghost->swept].entries[i];
            uint16_t found = load(entry);

            if (found && age_of(found, generation) > OLDEST_AGE)
                atomic_store_explicit(entry, 0, memory_order_relaxed);
        }
    }
}

static uint64_t advance(struct ghost *ghost, uint64_t weight)
{
    uint64_t generation = MAX(atomic_load_explicit(&ghost->generation, memory_order_relaxed), 1);

    /* One huge object ages the others by one generation at most. */
    ghost->weight = MIN(ghost->weight + weight, ghost->generation_weight);
    sweep(ghost, generation);
    if (ghost->weight == ghost->generation_weight) {
        ghost->weight = 0;
        if (++generation % SWEEP_GENERATIONS == 0)
            ghost->swept = 0;
    }
    atomic_store_explicit(&ghost->generation, generation, memory_order_relaxed);
    return generation;
}

void ghost_age(struct ghost *ghost, uint64_t bytes)
{
    advance(ghost, bytes);
}

void ghost_remember(struct ghost *ghost, uint64_t hash, uint64_t object_bytes)
{
    uint64_t generation = advance(ghost, MAX(object_bytes, ghost->least_weight));
    struct bucket *bucket = &ghost->buckets[hash_reduce(hash, ghost->bucket_count)];
    uint16_t fingerprint = fingerprint_of(hash);
    unsigned chosen = 0;
    unsigned chosen_age = 0;

    for (unsigned i = 0; i < BUCKET_ENTRIES; i++) {
        uint16_t entry = load(&bucket->entries[i]);
        unsigned age =
            entry / GENERATIONS == fingerprint ? GENERATIONS + 1 : age_of(entry, generation);

        if (age > chosen_age) {
            chosen = i;
            chosen_age = age;
        }
    }
    atomic_store_explicit(
        &bucket->entries[chosen],
        (uint16_t)((uint64_t)fingerprint * GENERATIONS + generation % GENERATIONS),
        memory_order_relaxed);
}

bool ghost_take(struct ghost *ghost, uint64_t hash)
{
    uint64_t generation = atomic_load_explicit(&ghost->generation, memory_order_relaxed);
    if (!generation)
        return false;

    struct bucket *bucket = &ghost->buckets[hash_reduce(hash, ghost->bucket_count)];
    uint16_t fingerprint = fingerprint_of(hash);

    for (unsigned i = 0; i < BUCKET_ENTRIES; i++) {
        uint16_t entry = load(&bucket->entries[i]);

        if (entry / GENERATIONS == fingerprint)
            return atomic_compare_exchange_strong_explicit(&bucket->entries[i], &entry, 0,
                                                           memory_order_relaxed,
                                                           memory_order_relaxed) &&
                   age_of(entry, generation) <= OLDEST_AGE;
    }
    return false;
}
