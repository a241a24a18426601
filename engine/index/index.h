/* The index: one table from key hashes to places, for both tiers. It holds no keys.
 *
 *   slot, 64 bits: | tag, all that remain | place | hits, 2 |
 *
 * Eight slots fill a cache line, and a hash may lie in either of two such buckets. The buckets and
 * the tag are a key's fingerprint, and there is one entry for each fingerprint. Readers take no
 * lock. Writers take the lock of the hash's shard, which covers both its buckets. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    INDEX_MAX_HITS = 3,
    INDEX_MAX_SHARDS = 256, /* a hash's high bits choose one */
    INDEX_MIN_TAG_BITS = 12,
    INDEX_MAX_LOCATION_BITS = 62 - INDEX_MIN_TAG_BITS
};

struct index;

/* An entry as it was found. The slot stays its own only under the lock. */
struct index_entry {
    _Atomic uint64_t *slot;
    uint64_t word;
    uint64_t location; /* never 0 */
    unsigned hits;
};

/* `meta_bytes` is 0, 1, 2 or 4: the size of a number beside each slot, which starts as 0 and moves
 * with its entry. */
size_t index_bytes(uint64_t objects, unsigned meta_bytes);

/* Returns NULL when out of memory. */
struct index *index_new(uint64_t objects, unsigned location_bits, unsigned meta_bytes);
void index_free(struct index *index);

uint64_t index_count(struct index *index);

void index_prefetch(const struct index *index, uint64_t hash);

/* Never misses an entry that is there throughout the call. */
bool index_find(struct index *index, uint64_t hash, struct index_entry *entry);

/* Counts a hit, unless the entry has changed. Writes nothing once the count is at its highest. */
void index_touch(const struct index_entry *entry);

/* Without the lock, a race with a move may lose a note or give it to another entry. */
uint32_t index_meta(const struct index *index, const struct index_entry *entry);
void index_set_meta(struct index *index, const struct index_entry *entry, uint32_t note);

void index_lock(struct index *index, uint64_t hash);
bool index_try_lock(struct index *index, uint64_t hash);
void index_unlock(struct index *index, uint64_t hash);

/* ---- Under the lock ---- */

/* Adds a hash that is absent. If no room can be made for it, returns the place of the entry that it
 * displaced, and otherwise 0. */
uint64_t index_insert(struct index *index, uint64_t hash, uint64_t location);

void index_update(struct index *index, const struct index_entry *entry, uint64_t location,
                  unsigned hits);
void index_remove(struct index *index, const struct index_entry *entry);

/* Visits every entry, each under its lock. */
void index_sweep(struct index *index, void (*visit)(void *context, const struct index_entry *entry),
                 void *context);
