/* The buckets of a ghost table, which grow in place by linear hashing while they are in use.
 *
 * A fingerprint lacks the hash bits to say which half of a split bucket it belongs to, so a split
 * copies every entry to both. The useless copy is never refreshed, and is soon replaced. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "admission/relaxed.h"
#include "admission/state_stream.h"
#include "base/bytes.h"
#include "base/hash.h"

/* There are between `base << level` and twice as many buckets. Bucket `i` splits into itself and
 * bucket `i + (base << level)`. */
struct bucket_table {
    _Atomic uint64_t *words; /* relaxed */
    unsigned bucket_words;
    uint64_t base;
    uint64_t max_buckets;
    _Atomic uint64_t shape; /* buckets << 8 | level; stored with release, after the copies */

    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t cursor; /* relaxed; next bucket << 16 | pass */
};

/* A run of buckets that one thread is to sweep. `pass` counts from 1, and wraps. */
struct sweep {
    uint64_t first;
    uint64_t end;
    uint16_t pass;
};

/* Reserves address space for `max_buckets`, all zero. Returns false when out of memory. A zeroed
 * table may be destroyed. */
bool bucket_table_init(struct bucket_table *table, unsigned bucket_words, uint64_t buckets,
                       uint64_t max_buckets);
void bucket_table_destroy(struct bucket_table *table);

/* Grows to `buckets`, or to the limit, in time that is proportional to the increase. One thread at
 * a time. An update that races with the split of its bucket may be lost. */
void bucket_table_grow(struct bucket_table *table, uint64_t buckets);

/* Saves or restores as many buckets as the stream allows, while no other call runs. Both tables
 * must have the same `buckets` and `max_buckets`. */
void bucket_table_transfer(struct bucket_table *table, const struct state_stream *stream);

/* ---- Any thread ---- */

static inline uint64_t bucket_table_count(const struct bucket_table *table)
{
    return atomic_load_explicit(&table->shape, memory_order_acquire) >> 8;
}

/* Returns the first word of the key's bucket. The low 24 bits of the hash are left to
 * fingerprints. */
static inline _Atomic uint64_t *bucket_table_find(const struct bucket_table *table, uint64_t hash)
{
    uint64_t shape = atomic_load_explicit(&table->shape, memory_order_acquire);
    unsigned level = shape & 63;
    uint64_t bucket =
        hash_reduce(hash, table->base) + table->base * (hash >> 24 & (bit(level + 1) - 1));

    bucket -= bucket >= shape >> 8 ? table->base << level : 0;
    return &table->words[bucket * table->bucket_words];
}

/* Claims the next buckets of the endless sweep over the table, and takes their number from
 * `buckets_due`. Returns false when less than one is due. */
bool bucket_table_claim_sweep(struct bucket_table *table, double *buckets_due, struct sweep *sweep);
