/* The queue is a hash table that stores no order. Each entry has a 12-bit fingerprint and the 4-bit
 * number of the generation in which it was added. An entry counts as queued while its generation is
 * recent. An incremental sweep clears older entries before their generation numbers are reused. */
#include "admission/ghost.h"

#include <stdlib.h>

#include "admission/bucket_table.h"

enum {
    ENTRY_BITS = 16, /* an entry of 0 is empty */
    WORD_ENTRIES = 4,
    BUCKET_WORDS = 2,
    BUCKET_ENTRIES = BUCKET_WORDS * WORD_ENTRIES,
    GENERATIONS = 16,
    OLDEST_AGE = 11,       /* the queue spans 11 whole generations and the current one */
    SWEEP_GENERATIONS = 3, /* a sweep must end before an old entry's number is reused */
    BATCH_OBJECTS = 128,
    LEAST_BATCHES_PER_GENERATION = 64,
};

/* All atomics are relaxed. */
struct ghost {
    uint64_t capacity_bytes;
    uint64_t generation_weight;
    _Atomic uint64_t least_weight; /* per object, so that small objects cannot overfill the table */
    _Atomic uint64_t generation;   /* 0 until something is remembered */
    struct bucket_table table;

    _Atomic uint64_t weight; /* of all that was ever remembered */
};

static uint64_t buckets_for(uint64_t objects)
{
    return MAX(objects * 3 / 2 / BUCKET_ENTRIES, 1);
}

size_t ghost_bytes(uint64_t objects)
{
    return buckets_for(objects) * BUCKET_WORDS * sizeof(uint64_t);
}

struct ghost *ghost_new(uint64_t objects, uint64_t max_objects, uint64_t capacity_bytes)
{
    struct ghost *ghost = aligned_alloc(_Alignof(struct ghost), sizeof *ghost);
    if (!ghost)
        return NULL;

    *ghost = (struct ghost){.capacity_bytes = capacity_bytes,
                            .generation_weight = MAX(capacity_bytes * 2 / (2 * OLDEST_AGE + 1), 1)};
    if (!bucket_table_init(&ghost->table, BUCKET_WORDS, buckets_for(objects),
                           buckets_for(max_objects))) {
        free(ghost);
        return NULL;
    }
    ghost_grow(ghost, objects);
    return ghost;
}

void ghost_free(struct ghost *ghost)
{
    if (ghost)
        bucket_table_destroy(&ghost->table);
    free(ghost);
}

void ghost_grow(struct ghost *ghost, uint64_t objects)
{
    bucket_table_grow(&ghost->table, buckets_for(objects));
    RELAXED_STORE(ghost->least_weight, MAX(ghost->capacity_bytes / MAX(objects, 1), 1));
}

void ghost_transfer(struct ghost *ghost, const struct state_stream *stream)
{
    uint64_t position[] = {RELAXED_LOAD(ghost->generation), RELAXED_LOAD(ghost->weight)};

    if (!state_transfer(stream, position, sizeof position))
        return;
    RELAXED_STORE(ghost->generation, position[0]);
    RELAXED_STORE(ghost->weight, position[1]);
    bucket_table_transfer(&ghost->table, stream);
}

static uint16_t fingerprint_of(uint64_t hash)
{
    return (uint16_t)((hash & 0xffffff) % 0xfff + 1);
}

static unsigned age_of(uint16_t entry, uint64_t generation)
{
    return entry ? (unsigned)((generation - entry) % GENERATIONS) : GENERATIONS;
}

static uint16_t entry_at(uint64_t word, unsigned position)
{
    return (uint16_t)(word >> position % WORD_ENTRIES * ENTRY_BITS);
}

static uint64_t with_entry(uint64_t word, unsigned position, uint64_t entry)
{
    return word ^ (entry_at(word, position) ^ entry) << position % WORD_ENTRIES * ENTRY_BITS;
}

static void clear_old_entries(struct ghost *ghost, struct sweep sweep)
{
    for (uint64_t at = sweep.first * BUCKET_WORDS; at < sweep.end * BUCKET_WORDS; at++) {
        uint64_t found = RELAXED_LOAD(ghost->table.words[at]);
        uint64_t generation = RELAXED_LOAD(ghost->generation);
        uint64_t kept = found;

        for (unsigned i = 0; i < WORD_ENTRIES; i++)
            kept =
                age_of(entry_at(found, i), generation) > OLDEST_AGE ? with_entry(kept, i, 0) : kept;
        if (kept != found)
            RELAXED_STORE(ghost->table.words[at], kept);
    }
}

void ghost_age(struct ghost *ghost, struct ghost_batch *batch, uint64_t bytes)
{
    /* One huge object ages the others by one generation at most. */
    batch->weight = MIN(batch->weight + bytes, ghost->generation_weight);
    if (++batch->objects < BATCH_OBJECTS && RELAXED_LOAD(ghost->generation) &&
        batch->weight < ghost->generation_weight / LEAST_BATCHES_PER_GENERATION)
        return;

    batch->buckets_due += (double)batch->weight / (double)ghost->generation_weight /
                          SWEEP_GENERATIONS * (double)bucket_table_count(&ghost->table);
    for (struct sweep sweep; bucket_table_claim_sweep(&ghost->table, &batch->buckets_due, &sweep);)
        clear_old_entries(ghost, sweep);

    uint64_t weight = RELAXED_ADD(ghost->weight, batch->weight) + batch->weight;
    uint64_t generation = 1 + weight / ghost->generation_weight;
    if (generation > RELAXED_LOAD(ghost->generation))
        RELAXED_STORE(ghost->generation, generation);
    batch->weight = 0;
    batch->objects = 0;
}

void ghost_remember(struct ghost *ghost, struct ghost_batch *batch, uint64_t hash,
                    uint64_t object_bytes)
{
    uint64_t least_weight = RELAXED_LOAD(ghost->least_weight);

    ghost_age(ghost, batch, MAX(object_bytes, least_weight));

    uint64_t generation = RELAXED_LOAD(ghost->generation);
    _Atomic uint64_t *bucket = bucket_table_find(&ghost->table, hash);
    uint64_t words[BUCKET_WORDS] = {RELAXED_LOAD(bucket[0]), RELAXED_LOAD(bucket[1])};
    uint64_t fingerprint = fingerprint_of(hash);
    unsigned chosen = 0;
    unsigned chosen_age = 0;

    for (unsigned i = 0; i < BUCKET_ENTRIES; i++) {
        uint16_t entry = entry_at(words[i / WORD_ENTRIES], i);
        unsigned age =
            entry / GENERATIONS == fingerprint ? GENERATIONS + 1 : age_of(entry, generation);

        if (age > chosen_age) {
            chosen = i;
            chosen_age = age;
        }
    }
    RELAXED_STORE(bucket[chosen / WORD_ENTRIES],
                  with_entry(words[chosen / WORD_ENTRIES], chosen,
                             fingerprint * GENERATIONS + generation % GENERATIONS));
}

bool ghost_take(struct ghost *ghost, uint64_t hash)
{
    uint64_t generation = RELAXED_LOAD(ghost->generation);
    if (!generation)
        return false;

    _Atomic uint64_t *bucket = bucket_table_find(&ghost->table, hash);
    uint16_t fingerprint = fingerprint_of(hash);

    for (unsigned i = 0; i < BUCKET_ENTRIES; i++) {
        uint64_t word = RELAXED_LOAD(bucket[i / WORD_ENTRIES]);

        if (entry_at(word, i) / GENERATIONS == fingerprint) {
            RELAXED_STORE(bucket[i / WORD_ENTRIES], with_entry(word, i, 0));
            return age_of(entry_at(word, i), generation) <= OLDEST_AGE;
        }
    }
    return false;
}
