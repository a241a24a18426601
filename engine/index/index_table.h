/* One generation of the index: a cuckoo hash table of a fixed size, divided into shards.
 *
 * A key is known by its fingerprint, a number that is cut from its hash. The fingerprint chooses
 * a shard and a first bucket. The rest of it, the quotient, is stored in the slot:
 *
 *   slot, 64 bits: | low bits of the quotient | 1 if in its second bucket | location | hits, 2 |
 *
 * So a slot and its position give the whole fingerprint back, and a table can be copied into a
 * larger one without the keys. Quotient bits that do not fit the slot are kept in an extension of
 * 2 or 4 bytes beside it. Only a table that may still grow, or that addresses more than 4 TiB,
 * needs one.
 *
 * Eight slots fill a cache line. Readers take no lock, and writers take that of the shard. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "base/bytes.h"
#include "base/hash.h"

enum {
    INDEX_MAX_HITS = 3,
    INDEX_HIT_BITS = 2,
    INDEX_BUCKET_SLOTS = 8,
    INDEX_MAX_LOCATION_BITS = 56, /* enough for 1 PiB of flash and the DRAM tier */
};

/* What all generations of one index have in common. */
struct index_format {
    unsigned prefix_bits;  /* of the hash, which choose a shard in the largest table */
    uint64_t suffix_range; /* onto which the rest of the hash is mapped */
    unsigned tag_shift;    /* the slot's bits below the side and the quotient */
    unsigned meta_bytes;
};

struct fingerprint {
    uint64_t prefix;
    uint64_t suffix;
};

struct index_shard {
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
    _Atomic int
        uncounted; /* entries that the index's count lacks; relaxed, stored under the lock */
};

struct index_table {
    /* Constant. The three arrays are in the order of the slots, and lie in one mapping. */
    struct index_format format;
    uint64_t objects; /* that it holds at a load of 90% */
    unsigned shard_bits;
    unsigned extension_bytes;
    uint64_t shard_buckets;
    _Atomic uint64_t *slots; /* 0 is empty; release stores, seq_cst loads (see grace_wait) */
    void *extensions;        /* release and acquire; stored before the slot */
    void *metas;             /* release and acquire */
    struct index_shard *shards;

    /* By shard. It is raised after an entry has been copied elsewhere and before the original is
     * cleared, so a reader that finds nothing can tell that it must look again; seq_cst. */
    atomic_uint *moves;

    /* While the index grows, the shards below `moved_shards` are served by `next`; seq_cst. */
    _Atomic(struct index_table *) next;
    _Atomic uint64_t moved_shards;
};

/* An entry as it was found. The slot stays its own only under the shard's lock. */
struct index_entry {
    struct index_table *table;
    _Atomic uint64_t *slot;
    uint64_t word;
    uint64_t location; /* never 0 */
    unsigned hits;
};

/* Where a fingerprint may lie in one table. */
struct index_probe {
    uint64_t shard;
    uint64_t quotient;
    uint64_t buckets[2]; /* numbered within the shard */
};

/* The format for an index whose tables hold from `least_objects` to `most_objects`. */
struct index_format index_format_for(uint64_t least_objects, uint64_t most_objects,
                                     unsigned location_bits, unsigned meta_bytes);

size_t index_table_bytes(const struct index_format *format, uint64_t objects);

/* Returns NULL when out of memory. */
struct index_table *index_table_new(const struct index_format *format, uint64_t objects);
void index_table_free(struct index_table *table);

static inline uint64_t index_table_shard_of(const struct index_table *table, uint64_t hash)
{
    return hash >> 1 >> (63 - table->shard_bits);
}

static inline struct fingerprint fingerprint_of(const struct index_format *format, uint64_t hash)
{
    return (struct fingerprint){hash >> 1 >> (63 - format->prefix_bits),
                                hash_reduce(hash << format->prefix_bits, format->suffix_range)};
}

/* Leads from either bucket of an entry to the other. It needs only what the slot holds. */
static inline uint64_t index_table_other_bucket(const struct index_table *table, uint64_t bucket,
                                                uint64_t quotient)
{
    uint64_t slot_bits = quotient & (UINT64_MAX >> (table->format.tag_shift + 1));
    uint64_t sum =
        hash_reduce((slot_bits + 1) * UINT64_C(0x9e3779b97f4a7c15), table->shard_buckets);

    return sum >= bucket ? sum - bucket : sum + table->shard_buckets - bucket;
}

static inline struct index_probe index_table_probe(const struct index_table *table,
                                                   struct fingerprint fingerprint)
{
    unsigned spare_bits = table->format.prefix_bits - table->shard_bits;
    uint64_t within_shard =
        (fingerprint.prefix & (bit(spare_bits) - 1)) * table->format.suffix_range +
        fingerprint.suffix;
    uint64_t quotient = within_shard / table->shard_buckets;
    uint64_t first = within_shard % table->shard_buckets;

    return (struct index_probe){fingerprint.prefix >> spare_bits,
                                quotient,
                                {first, index_table_other_bucket(table, first, quotient)}};
}

static inline uint64_t index_table_first_slot(const struct index_table *table, uint64_t shard,
                                              uint64_t bucket)
{
    return (shard * table->shard_buckets + bucket) * INDEX_BUCKET_SLOTS;
}

/* Reads element `number` of an array whose elements have 0, 1, 2 or 4 bytes. */
static inline uint32_t index_load_narrow(void *array, unsigned bytes, uint64_t number)
{
    if (bytes == 2)
        return atomic_load_explicit((_Atomic uint16_t *)array + number, memory_order_acquire);
    if (bytes == 4)
        return atomic_load_explicit((_Atomic uint32_t *)array + number, memory_order_acquire);
    return bytes ? atomic_load_explicit((_Atomic uint8_t *)array + number, memory_order_acquire)
                 : 0;
}

void index_store_narrow(void *array, unsigned bytes, uint64_t number, uint32_t value);

static inline struct index_entry index_table_entry(struct index_table *table, uint64_t number,
                                                   uint64_t word)
{
    return (struct index_entry){table, &table->slots[number], word,
                                (word & (bit(table->format.tag_shift) - 1)) >> INDEX_HIT_BITS,
                                (unsigned)(word & INDEX_MAX_HITS)};
}

/* Looks once. Without the shard's lock, it may miss an entry that is being moved. */
static inline bool index_table_find(struct index_table *table, const struct index_probe *probe,
                                    struct index_entry *entry)
{
    unsigned tag_shift = table->format.tag_shift;
    uint64_t tag = probe->quotient << (tag_shift + 1) >> tag_shift;
    uint64_t extension = probe->quotient >> (63 - tag_shift);

    for (unsigned side = 0; side < 2; side++) {
        uint64_t first = index_table_first_slot(table, probe->shard, probe->buckets[side]);
        _Atomic uint64_t *slots = table->slots + first;

        for (unsigned i = 0; i < INDEX_BUCKET_SLOTS; i++) {
            uint64_t word = slots[i];

            if (word >> tag_shift == (tag | side) && word &&
                index_load_narrow(table->extensions, table->extension_bytes, first + i) ==
                    extension) {
                *entry = index_table_entry(table, first + i, word);
                return true;
            }
        }
    }
    return false;
}

/* ---- Under the shard's lock ---- */

/* Adds an absent fingerprint. `payload` is the slot's location and hits. Returns false if no room
 * can be made. */
bool index_table_insert(struct index_table *table, const struct index_probe *probe,
                        uint64_t payload, uint32_t meta);

/* Puts an absent fingerprint into a full bucket. Returns the location that it displaced. */
uint64_t index_table_displace(struct index_table *table, const struct index_probe *probe,
                              uint64_t payload);

/* Copies a shard into `table->next`. Returns false, and leaves nothing there, if it does not fit.
 */
bool index_table_copy_shard(struct index_table *table, uint64_t shard);

/* Gives the memory of a moved shard, and of those before it, back to the kernel. The mapping stays
 * and reads as empty, so a reader that is late needs no protection. */
void index_table_discard_through(struct index_table *table, uint64_t shard);
