/* Space: finds room in the log for what is admitted, by freeing what has expired or died and only
 * then by evicting what the policy chooses.
 *
 * Its lock is the log's lock. Locks are taken in the order: space, index, journal, volume. */
#pragma once

#include "engine/reclaim/eviction_host.h"
#include "eviction/stream_selector.h"

struct allocator {
    /* Constant. */
    struct object_map *object_map;
    struct log *log;
    struct eviction_host *eviction_host;

    /* Whether admission filters. Set by an eviction and cleared when room returns; relaxed. */
    _Alignas(CACHE_LINE_BYTES) atomic_bool full;

    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock; /* guards the log, the table and the rest */
    struct stream_selector sorter;
    uint32_t next_expiry; /* no segment expires sooner */
    uint64_t usable_members;
    bool has_referenced_segment; /* an empty one that was still in use at the last look */
    bool warned_of_index;
};

void allocator_init(struct allocator *allocator, struct eviction_host *eviction_host);

static inline bool allocator_is_full(struct allocator *allocator)
{
    return atomic_load_explicit(&allocator->full, memory_order_relaxed);
}

/* For whoever overwrites or deletes, holding no lock: lends a hand if dead heads pile up. */
void allocator_help(struct allocator *allocator);

/* ---- Under the lock ---- */

/* The log's observer; `context` is the space. */
void allocator_note_segment(void *context, const struct segment *segment);

/* Frees the segments that have expired or hold nothing live. Cheap when there are none. */
void allocator_collect(struct allocator *allocator, uint32_t now);

/* The same with the pieces of dead large values, at the cost of a read for each. */
void allocator_collect_all(struct allocator *allocator);

/* log_prepare, evicting as needed. Fails only with -ENODEV. */
int allocator_prepare(struct allocator *allocator, unsigned stream, const struct record *record);

/* A large value that is being written. */
struct unfinished_value {
    unsigned stream;
    uint64_t first_sequence; /* of the segment that holds its first piece; 0 before that */
    bool may_reinsert;       /* whether evictions for it may reinsert objects */
};

/* The same for a piece or the head of such a value. Every other segment is evicted, and the spare
 * is used, before one that holds the value's earlier pieces. */
int allocator_prepare_large(struct allocator *allocator, const struct unfinished_value *value,
                            const struct record *record);

/* log_append, for a record that the caller then publishes. */
struct appended allocator_append(struct allocator *allocator, unsigned stream,
                                 const struct record *record);

/* Evicts one segment; false if there is none. For `round`, see policy_choose. */
bool allocator_evict(struct allocator *allocator, unsigned round, enum counter reason);

/* Evicts until the index has a free slot, or no segment is left. */
void allocator_evict_for_index(struct allocator *allocator);

/* After a device has failed: closes the segments that were being written to it, and drops those of
 * which nothing can be read. Cheap when nothing has changed. */
void allocator_adapt_to_devices(struct allocator *allocator);
