/* The index maps key hashes to locations, in DRAM and on flash. It holds no keys, and has one entry
 * for each fingerprint (see index_table.h).
 *
 * It may start small and grow by a third at a time. The entries then move to a larger table one
 * shard after another, so each key is in exactly one table, and the two tables together take little
 * more memory than the larger one. Readers take no lock and never wait for a move. */
#pragma once

#include "engine/index/index_table.h"

struct index_config {
    uint64_t max_objects;
    bool grows; /* or else it has its full size from the start */
    unsigned location_bits;
    unsigned meta_bytes; /* 0, 1, 2 or 4: the eviction policy's state beside each slot */
};

struct index;

/* The memory of an index at its full size, and as it is made. */
size_t index_max_bytes(const struct index_config *config);
size_t index_first_bytes(const struct index_config *config);
uint64_t index_first_capacity(const struct index_config *config);

/* Returns NULL when out of memory. */
struct index *index_new(const struct index_config *config);
void index_free(struct index *index);

/* The high bits of a hash that decide which lock covers it, at most. */
unsigned index_lock_bits(const struct index *index);

/* The number of entries. The estimate costs one load, and is within 0.2% of it. */
uint64_t index_count(struct index *index);
uint64_t index_count_estimate(struct index *index);

/* The most entries that it can come to hold: `max_objects`, unless the system refused it memory. */
uint64_t index_limit(struct index *index);

/* The entries that it has room for now, and the memory that it takes now. */
uint64_t index_capacity(struct index *index);
size_t index_bytes(struct index *index);

/* Has index_grow make room for this many entries at once, before they arrive. */
void index_expect(struct index *index, uint64_t objects);

/* Reports whether index_grow has work. Whoever adds entries asks this before each. */
bool index_should_grow(struct index *index);

/* Moves one shard to a larger table. The caller holds no lock of the index. Returns false if no
 * move was due, or if another thread is making one and the caller need not wait for it. */
bool index_grow(struct index *index);

/* These fetch a key's buckets into the processor's cache. The second also fetches its lock. */
void index_prefetch(struct index *index, uint64_t hash);
void index_prefetch_to_change(struct index *index, uint64_t hash);

/* Never misses an entry that is there throughout the call. */
bool index_find(struct index *index, uint64_t hash, struct index_entry *entry);

/* Counts a hit, unless the entry has changed. Writes nothing once the count is at its highest. */
static inline void index_touch(const struct index_entry *entry)
{
    uint64_t word = entry->word;

    if (entry->hits < INDEX_MAX_HITS)
        atomic_compare_exchange_strong(entry->slot, &word, word + 1);
}

/* An entry's policy state starts as 0 and moves with it. Without the lock, a race with a move may
 * lose a new state or give it to another entry. */
uint32_t index_meta(const struct index_entry *entry);
void index_set_meta(const struct index_entry *entry, uint32_t meta);

/* A lock covers both buckets of a hash. Nothing that waits for a device may be done under it. */
void index_lock(struct index *index, uint64_t hash);
bool index_try_lock(struct index *index, uint64_t hash);
void index_unlock(struct index *index, uint64_t hash);

/* ---- Under the lock ---- */

/* Brings an entry that was found without the lock up to date. Returns false if the hash no longer
 * leads to the entry's location. */
bool index_confirm(struct index *index, uint64_t hash, struct index_entry *entry);

/* Adds a hash that is absent. If no room can be made for it, returns the location of the entry that
 * it displaced, and otherwise 0. */
uint64_t index_insert(struct index *index, uint64_t hash, uint64_t location);

void index_update(const struct index_entry *entry, uint64_t location, unsigned hits);
void index_remove(struct index *index, const struct index_entry *entry);

/* ---- Holding no lock ---- */

/* Visits every entry that is there throughout the call, each under its lock. */
void index_sweep(struct index *index, void (*visit)(void *context, const struct index_entry *entry),
                 void *context);
