/* Space: finds room in the log for what is admitted, by freeing what has expired or died and only
 * then by evicting what the policy chooses.
 *
 * Its lock is the log's lock. Locks are taken in the order: space, index, journal, volume. */
#pragma once

#include "engine/reclaim/eviction_host.h"
#include "eviction/stream_selector.h"

struct space {
    /* Constant. */
    struct catalog *catalog;
    struct log *log;
    struct steward *steward;

    /* Whether admission filters. Set by an eviction and cleared when room returns; relaxed. */
    _Alignas(CACHE_LINE_BYTES) atomic_bool full;

    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock; /* guards the log, the table and the rest */
    struct stream_selector sorter;
    uint32_t next_expiry; /* no segment expires sooner */
    uint64_t usable_members;
    bool has_lingering_segment; /* an empty one that was still in use at the last look */
    bool warned_of_index;
};

void space_init(struct space *space, struct steward *steward);

static inline bool space_is_full(struct space *space)
{
    return atomic_load_explicit(&space->full, memory_order_relaxed);
}

/* For whoever overwrites or deletes, holding no lock: lends a hand if dead heads pile up. */
void space_help(struct space *space);

/* ---- Under the lock ---- */

/* The log's observer; `context` is the space. */
void space_note_segment(void *context, const struct segment *segment);

/* Frees the segments that have expired or hold nothing live. Cheap when there are none. */
void space_collect(struct space *space, uint32_t now);

/* The same with the pieces of dead large values, at the cost of a read for each. */
void space_collect_all(struct space *space);

/* log_prepare, evicting as needed. Fails only with -ENODEV. */
int space_prepare(struct space *space, unsigned stream, const struct record *record);

/* A large value that is being written. */
struct unfinished_value {
    unsigned stream;
    uint64_t first_sequence; /* of the segment that holds its first piece; 0 before that */
    bool may_reinsert;       /* whether evictions for it may reinsert objects */
};

/* The same for a piece or the head of such a value. Every other segment is evicted, and the spare
 * is used, before one that holds the value's earlier pieces. */
int space_prepare_large(struct space *space, const struct unfinished_value *value,
                        const struct record *record);

/* log_append, for a record that the caller then publishes. */
struct appended space_append(struct space *space, unsigned stream, const struct record *record);

/* Evicts one segment; false if there is none. For `round`, see policy_choose. */
bool space_evict(struct space *space, unsigned round, enum counter reason);

/* Evicts until the index has a free slot, or no segment is left. */
void space_relieve_index(struct space *space);

/* After a device has failed: closes the segments that were being written to it, and drops those of
 * which nothing can be read. Cheap when nothing has changed. */
void space_adapt_to_devices(struct space *space);
