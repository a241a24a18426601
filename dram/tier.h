/* The memory of the DRAM tier: two FIFO queues of segments, which are blocks of an arena. The split
 * between the queues changes as segments pass from one to the other. dram/policy.h decides what
 * goes where, and the engine moves the objects, because it must keep the index in step.
 *
 * Entries are appended through a head, which has an open segment in each queue. There is one head
 * for each partition, and a thread uses whichever is free, so threads append in parallel. To make
 * room, a thread claims the oldest segment of a queue and drains it. Several threads can drain
 * different segments at once. Readers take no lock: memory is reused only after a grace period.
 *
 * Locks are taken in the order: a head's, the tier's, the arena's. */
#pragma once

#include <sys/queue.h>

#include "base/arena.h"
#include "base/clock.h"
#include "base/grace.h"
#include "dram/entry.h"

/* No larger value is held, however large the tier is. */
#define DRAM_MAX_VALUE_BYTES (64 * MIB)

struct dram_head;

struct dram_segment {
    /* Stored under the lock of the head at which it is open. */
    _Alignas(CACHE_LINE_BYTES) _Atomic uint32_t published; /* entries end here; release */
    _Atomic uint32_t first_expiry; /* of its entries, or UINT32_MAX; relaxed */
    atomic_bool has_externals;
    uint32_t end;
    uint32_t entries;

    /* These belong to whoever has claimed it. */
    uint32_t drained;      /* entries before this offset are gone */
    uint32_t written_back; /* entries before this offset have been offered to write-behind */

    /* Guarded by the tier's lock. */
    TAILQ_ENTRY(dram_segment) link;
    struct dram_head *head; /* NULL once it is closed */
    uint32_t opened_at;     /* by the cache's clock */
    uint8_t queue;
    bool is_listed;
    bool is_claimed;
};

struct dram_head {
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
    struct dram_segment *open[DRAM_QUEUES];
};

struct dram_config {
    struct clock *clock;
    uint64_t bytes; /* of segments and external values */
    uint64_t max_entries;
    unsigned heads;
};

struct dram_tier {
    /* Constant. */
    struct clock *clock;
    struct arena *arena;
    struct dram_policy *policy;
    struct dram_segment *segments; /* by block number */
    struct dram_head *heads;
    unsigned head_count;
    uint64_t max_entries; /* in closed segments */
    uint32_t max_segment_entries;

    /* Relaxed. The entries of open segments are not counted yet. */
    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t queue_bytes[DRAM_QUEUES];
    _Atomic uint64_t entries;

    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
    pthread_cond_t claim_ended;
    TAILQ_HEAD(dram_segment_list, dram_segment) queues[DRAM_QUEUES]; /* oldest first */
};

/* Says why an entry is appended, and so how much of the tier's last room it may take. */
enum dram_need {
    DRAM_FOR_SET,       /* leaves a segment for promotions, which cannot make room themselves */
    DRAM_FOR_PROMOTION, /* leaves a segment for each drain */
    DRAM_FOR_DRAIN,     /* takes whatever is free */
};

/* A segment in the hands of one thread, which may read the entries from `offset` to `end`. */
struct dram_claim {
    struct dram_segment *segment;
    uint8_t *memory;
    uint32_t offset;
    uint32_t end;
};

/* How many heads a tier of this size can afford. */
unsigned dram_max_heads(uint64_t bytes);

/* The memory that a tier of this size needs beyond `bytes`. */
size_t dram_overhead_bytes(uint64_t bytes);

/* Returns NULL when out of memory. */
struct dram_tier *dram_new(const struct dram_config *config);
void dram_free(struct dram_tier *tier);

static inline uint64_t dram_address(const struct dram_tier *tier, const struct dram_entry *entry)
{
    return (uint64_t)((const uint8_t *)entry - tier->arena->memory);
}

static inline struct dram_entry *dram_at(const struct dram_tier *tier, uint64_t address)
{
    return (struct dram_entry *)(void *)(tier->arena->memory + address);
}

/* The largest size of a key and its value that a set can put into the tier. */
uint64_t dram_max_object_bytes(const struct dram_tier *tier);

static inline bool dram_needs_external(const struct dram_tier *tier, const struct record *record)
{
    return (uint64_t)record->key_size + record->value_size > tier->arena->block_bytes / 8 &&
           record->value_size > sizeof(void *);
}

/* Reports whether the tier can ever hold this object. */
bool dram_accepts(const struct dram_tier *tier, const struct record *record);

/* Reports whether a set could take `bytes` and still leave the spare segments. */
bool dram_has_room(const struct dram_tier *tier, uint64_t bytes);

/* Reports whether the tier has no segments, so that draining cannot make room. */
bool dram_is_empty(const struct dram_tier *tier);

/* An open segment counts in full. */
uint64_t dram_used_bytes(const struct dram_tier *tier);

/* ---- Appending ---- */

/* Lock a head. The second returns NULL rather than wait. */
struct dram_head *dram_lock_head(struct dram_tier *tier);
struct dram_head *dram_try_lock_head(struct dram_tier *tier);

/* By now the index must point at each appended entry that it is ever going to. */
void dram_unlock_head(struct dram_head *head);

/* Adds an entry to the queue for its class, which is part of `state`. It takes its own reference on
 * `external`, which holds the value or is NULL. Returns NULL if there is no room. */
struct dram_entry *dram_append(struct dram_tier *tier, struct dram_head *head, enum dram_need need,
                               const struct record *record, struct shared_buffer *external,
                               uint64_t state);

/* Lowers a segment's `first_expiry` to an entry's expiry, which may be 0 for never. */
void dram_record_expiry(struct dram_segment *segment, uint32_t expiry);

/* ---- Draining and scanning ---- */

/* Claims the oldest unclaimed segment of a queue, and closes it. Returns false if there is none. */
bool dram_claim_oldest(struct dram_tier *tier, enum dram_queue queue, struct dram_claim *claim);

/* Claims the oldest segment of the queue that the policy chooses, or else of the other. */
bool dram_claim_victim(struct dram_tier *tier, struct dram_claim *claim);

/* Claims the segment in a block. Returns false if there is none, or if another thread has claimed
 * it and `waits` is false. */
bool dram_claim_block(struct dram_tier *tier, uint32_t block, bool waits, struct dram_claim *claim);

/* Returns the entry at the claim's offset and moves past it, or NULL at the end. */
static inline struct dram_entry *dram_next(struct dram_claim *claim)
{
    if (claim->offset >= claim->end)
        return NULL;

    struct dram_entry *entry = (struct dram_entry *)(void *)(claim->memory + claim->offset);
    claim->offset += dram_entry_bytes(entry);
    return entry;
}

/* Ends a claim, and frees the entries before its offset, which the index must no longer reach. The
 * caller holds no head. */
void dram_release_drained(struct dram_tier *tier, const struct dram_claim *claim,
                          struct grace *grace);

/* Ends a claim and frees nothing. */
void dram_release(struct dram_tier *tier, const struct dram_claim *claim);
