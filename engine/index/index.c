#include "engine/index/index.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/hash.h"
#include "base/mmap_alloc.h"
#include "base/thread.h"

enum {
    BUCKET_SLOTS = 8,
    HIT_BITS = 2,
    LOAD_PERCENT = 90,
    MIN_SHARD_BUCKETS = 512, /* so that chance cannot overfill one shard */
    MAX_SEARCHED_BUCKETS = 256,
};

struct bucket {
    _Atomic uint64_t slots[BUCKET_SLOTS]; /* seq_cst, which grace periods rely on; 0 is empty */
};

struct index {
    struct bucket *buckets;
    void *metas; /* by slot; relaxed */
    unsigned meta_bytes;
    uint64_t shard_buckets;
    unsigned shard_bits;
    unsigned tag_shift;
    uint64_t location_mask;

    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t count; /* relaxed */

    /* Counts moves between buckets, after the copy and before the original is cleared; seq_cst. */
    _Alignas(CACHE_LINE_BYTES) atomic_uint moves[INDEX_MAX_SHARDS];

    struct {
        _Alignas(CACHE_LINE_BYTES) pthread_mutex_t mutex;
    } locks[INDEX_MAX_SHARDS];
};

/* Where a hash may lie. */
struct bucket_pair {
    unsigned shard;
    uint64_t tag;
    struct bucket *buckets[2];
};

static uint64_t buckets_for(uint64_t objects)
{
    return objects * 100 / LOAD_PERCENT / BUCKET_SLOTS + 2;
}

static unsigned shard_bits_for(uint64_t objects)
{
    return log2_floor(clamp(buckets_for(objects) / MIN_SHARD_BUCKETS, 1, INDEX_MAX_SHARDS));
}

static uint64_t shard_buckets_for(uint64_t objects)
{
    return (buckets_for(objects) >> shard_bits_for(objects)) + 1;
}

static size_t bucket_bytes(unsigned meta_bytes)
{
    return sizeof(struct bucket) + (size_t)BUCKET_SLOTS * meta_bytes;
}

size_t index_bytes(uint64_t objects, unsigned meta_bytes)
{
    return sizeof(struct index) +
           (shard_buckets_for(objects) << shard_bits_for(objects)) * bucket_bytes(meta_bytes);
}

static size_t table_size(const struct index *index)
{
    return (index->shard_buckets << index->shard_bits) * bucket_bytes(index->meta_bytes);
}

struct index *index_new(uint64_t objects, unsigned location_bits, unsigned meta_bytes)
{
    struct index *index = aligned_alloc(CACHE_LINE_BYTES, sizeof *index);
    if (!index)
        return NULL;

    /* The tag is a hash's low bits, and keeps clear of the high ones that choose the bucket. */
    memset(index, 0, sizeof *index);
    index->meta_bytes = meta_bytes;
    index->shard_buckets = shard_buckets_for(objects);
    index->shard_bits = shard_bits_for(objects);
    index->tag_shift = MAX(location_bits + HIT_BITS, 28);
    index->location_mask = bit(index->tag_shift - HIT_BITS) - 1;
    for (unsigned shard = 0; shard < INDEX_MAX_SHARDS; shard++)
        mutex_init_spinning(&index->locks[shard].mutex);

    index->buckets = mmap_alloc(table_size(index));
    if (!index->buckets) {
        free(index);
        return NULL;
    }
    index->metas = index->buckets + (index->shard_buckets << index->shard_bits);
    return index;
}

void index_free(struct index *index)
{
    if (index)
        mmap_free(index->buckets, table_size(index));
    free(index);
}

uint64_t index_count(struct index *index)
{
    return atomic_load_explicit(&index->count, memory_order_relaxed);
}

static unsigned shard_of(const struct index *index, uint64_t hash)
{
    return (unsigned)(hash >> 56 >> (8 - index->shard_bits));
}

/* Its own inverse, and needs only the tag, so an entry can move without its key. */
static uint64_t other_bucket(const struct index *index, uint64_t bucket, uint64_t tag)
{
    uint64_t sum = hash_reduce(tag * UINT64_C(0x9e3779b97f4a7c15), index->shard_buckets);
    return sum >= bucket ? sum - bucket : sum + index->shard_buckets - bucket;
}

static inline struct bucket_pair bucket_pair_of(const struct index *index, uint64_t hash)
{
    unsigned shard = shard_of(index, hash);
    uint64_t tag = hash << index->tag_shift >> index->tag_shift;
    uint64_t first = hash_reduce(hash << index->shard_bits, index->shard_buckets);
    struct bucket *base = index->buckets + shard * index->shard_buckets;

    return (struct bucket_pair){shard, tag, {base + first, base + other_bucket(index, first, tag)}};
}

void index_prefetch(const struct index *index, uint64_t hash)
{
    struct bucket_pair pair = bucket_pair_of(index, hash);

    __builtin_prefetch(pair.buckets[0]);
    __builtin_prefetch(pair.buckets[1]);
}

static struct index_entry entry_of(const struct index *index, _Atomic uint64_t *slot, uint64_t word)
{
    return (struct index_entry){slot, word, word >> HIT_BITS & index->location_mask,
                                (unsigned)(word & INDEX_MAX_HITS)};
}

bool index_find(struct index *index, uint64_t hash, struct index_entry *entry)
{
    struct bucket_pair pair = bucket_pair_of(index, hash);
    unsigned tag_shift = index->tag_shift;
    unsigned moves = 0;

    __builtin_prefetch(pair.buckets[1]);
    do {
        moves = index->moves[pair.shard];
        for (unsigned side = 0; side < 2; side++) {
            for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
                uint64_t word = pair.buckets[side]->slots[i];

                if (word >> tag_shift == pair.tag && word) {
                    *entry = entry_of(index, &pair.buckets[side]->slots[i], word);
                    return true;
                }
            }
        }
    } while (moves != index->moves[pair.shard]);
    return false;
}

void index_touch(const struct index_entry *entry)
{
    uint64_t word = entry->word;

    if (entry->hits < INDEX_MAX_HITS)
        atomic_compare_exchange_strong(entry->slot, &word, word + 1);
}

static uint32_t load_meta(const struct index *index, const _Atomic uint64_t *slot)
{
    ptrdiff_t number = slot - index->buckets->slots;

    switch (index->meta_bytes) {
    case 1:
        return atomic_load_explicit((_Atomic uint8_t *)index->metas + number, memory_order_relaxed);
    case 2:
        return atomic_load_explicit((_Atomic uint16_t *)index->metas + number,
                                    memory_order_relaxed);
    case 4:
        return atomic_load_explicit((_Atomic uint32_t *)index->metas + number,
                                    memory_order_relaxed);
    default:
        return 0;
    }
}

static void store_meta(struct index *index, const _Atomic uint64_t *slot, uint32_t note)
{
    ptrdiff_t number = slot - index->buckets->slots;

    if (index->meta_bytes == 1)
        atomic_store_explicit((_Atomic uint8_t *)index->metas + number, (uint8_t)note,
                              memory_order_relaxed);
    else if (index->meta_bytes == 2)
        atomic_store_explicit((_Atomic uint16_t *)index->metas + number, (uint16_t)note,
                              memory_order_relaxed);
    else if (index->meta_bytes == 4)
        atomic_store_explicit((_Atomic uint32_t *)index->metas + number, note,
                              memory_order_relaxed);
}

uint32_t index_meta(const struct index *index, const struct index_entry *entry)
{
    return load_meta(index, entry->slot);
}

void index_set_meta(struct index *index, const struct index_entry *entry, uint32_t note)
{
    store_meta(index, entry->slot, note);
}

void index_lock(struct index *index, uint64_t hash)
{
    pthread_mutex_lock(&index->locks[shard_of(index, hash)].mutex);
}

bool index_try_lock(struct index *index, uint64_t hash)
{
    return pthread_mutex_trylock(&index->locks[shard_of(index, hash)].mutex) == 0;
}

void index_unlock(struct index *index, uint64_t hash)
{
    pthread_mutex_unlock(&index->locks[shard_of(index, hash)].mutex);
}

static uint64_t empty_slots(struct bucket *bucket)
{
    uint64_t mask = 0;

    for (unsigned i = 0; i < BUCKET_SLOTS; i++)
        mask |= (uint64_t)(bucket->slots[i] == 0) << i;
    return mask;
}

/* A bucket that the entry in `slot` of the step `from` could move to. */
struct step {
    struct bucket *bucket;
    uint16_t from;
    uint8_t slot;
};

enum { FIRST_STEPS = 2 };

static bool is_on_path(const struct step *steps, unsigned step, const struct bucket *bucket)
{
    while (step >= FIRST_STEPS && steps[step].bucket != bucket)
        step = steps[step].from;
    return steps[step].bucket == bucket;
}

/* Moves each entry on the path one step on, the last first. Returns the slot freed at home. */
static _Atomic uint64_t *shift_along(struct index *index, unsigned shard, const struct step *steps,
                                     unsigned step)
{
    _Atomic uint64_t *empty =
        &steps[step].bucket->slots[lowest_bit(empty_slots(steps[step].bucket))];

    for (; step >= FIRST_STEPS; step = steps[step].from) {
        _Atomic uint64_t *source = &steps[steps[step].from].bucket->slots[steps[step].slot];

        store_meta(index, empty, load_meta(index, source));
        *empty = *source;
        atomic_fetch_add(&index->moves[shard], 1);
        *source = 0;
        empty = source;
    }
    return empty;
}

/* Cuckoo hashing, breadth first. Returns NULL if no empty slot is within reach. */
static _Atomic uint64_t *make_room(struct index *index, const struct bucket_pair *pair)
{
    struct bucket *base = index->buckets + pair->shard * index->shard_buckets;
    struct step steps[MAX_SEARCHED_BUCKETS];
    unsigned count = FIRST_STEPS;

    steps[0] = (struct step){.bucket = pair->buckets[0]};
    steps[1] = (struct step){.bucket = pair->buckets[1]};
    for (unsigned from = 0; from < count && count + BUCKET_SLOTS <= MAX_SEARCHED_BUCKETS; from++) {
        struct bucket *bucket = steps[from].bucket;
        unsigned first_new = count;

        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            struct bucket *other = base + other_bucket(index, (uint64_t)(bucket - base),
                                                       bucket->slots[i] >> index->tag_shift);

            __builtin_prefetch(other);
            if (!is_on_path(steps, from, other))
                steps[count++] = (struct step){other, (uint16_t)from, (uint8_t)i};
        }
        for (unsigned step = first_new; step < count; step++) {
            if (empty_slots(steps[step].bucket))
                return shift_along(index, pair->shard, steps, step);
        }
    }
    return NULL;
}

uint64_t index_insert(struct index *index, uint64_t hash, uint64_t location)
{
    struct bucket_pair pair = bucket_pair_of(index, hash);
    uint64_t word = pair.tag << index->tag_shift | location << HIT_BITS;
    uint64_t empty[] = {empty_slots(pair.buckets[0]), empty_slots(pair.buckets[1])};
    unsigned side = count_bits(empty[1]) > count_bits(empty[0]);

    _Atomic uint64_t *slot =
        empty[side] ? &pair.buckets[side]->slots[lowest_bit(empty[side])] : make_room(index, &pair);
    if (!slot) {
        slot = &pair.buckets[0]->slots[hash % BUCKET_SLOTS];
        store_meta(index, slot, 0);
        return entry_of(index, slot, atomic_exchange(slot, word)).location;
    }

    store_meta(index, slot, 0);
    *slot = word;
    atomic_fetch_add_explicit(&index->count, 1, memory_order_relaxed);
    return 0;
}

void index_update(struct index *index, const struct index_entry *entry, uint64_t location,
                  unsigned hits)
{
    *entry->slot =
        entry->word >> index->tag_shift << index->tag_shift | location << HIT_BITS | hits;
}

void index_remove(struct index *index, const struct index_entry *entry)
{
    *entry->slot = 0;
    atomic_fetch_sub_explicit(&index->count, 1, memory_order_relaxed);
}

void index_sweep(struct index *index, void (*visit)(void *context, const struct index_entry *entry),
                 void *context)
{
    for (uint64_t shard = 0; shard < bit(index->shard_bits); shard++) {
        struct bucket *buckets = index->buckets + shard * index->shard_buckets;

        pthread_mutex_lock(&index->locks[shard].mutex);
        for (uint64_t i = 0; i < index->shard_buckets * BUCKET_SLOTS; i++) {
            _Atomic uint64_t *slot = &buckets[i / BUCKET_SLOTS].slots[i % BUCKET_SLOTS];
            struct index_entry entry = entry_of(index, slot, *slot);

            if (entry.word)
                visit(context, &entry);
        }
        pthread_mutex_unlock(&index->locks[shard].mutex);
    }
}
