/* The allocator keeps room in the log and in the index. It first frees what has expired or holds
 * nothing live, and only then evicts what the policy chooses.
 *
 * Normally the reclaim thread does that ahead of need, through allocator_step, and a set that still
 * finds no room waits for it. In inline mode the set runs the same code itself. That mode is for
 * tiny caches, caches without devices, and those on a caller's clock, whose runs must repeat.
 *
 * The reclaim lock is held by whoever frees or iterates over segments, for as long as the reads
 * take. It comes before every other lock, so a set releases its partition before it reclaims. */
#pragma once

#include "engine/reclaim/eviction_host.h"
#include "engine/reclaim/expiry.h"
#include "eviction/stream_selector.h"

struct allocator {
    /* Constant. */
    struct object_map *object_map;
    struct log *log;
    struct eviction_host *eviction_host;
    unsigned ready_segments; /* that the reclaim thread keeps free, beyond the spare ones */
    unsigned max_reads;      /* in flight for one eviction */
    int notifier;            /* wakes the reclaim thread */

    atomic_bool is_inline; /* seq_cst */
    atomic_bool
        full; /* admission filters: set by an eviction, cleared when room returns; relaxed */
    struct stream_selector streams;

    /* All seq_cst. */
    _Alignas(CACHE_LINE_BYTES) atomic_bool is_notified;
    atomic_uint waiters;     /* sets that need a segment */
    atomic_uint huge_values; /* being written; reclaim does not run ahead of them */

    pthread_mutex_t progress_lock; /* guards `progress`; nothing is locked under it */
    pthread_cond_t progressed;
    uint64_t progress; /* counts freed segments, and the reclaim thread's steps */

    pthread_mutex_t lock; /* the reclaim lock; it guards the rest */
    struct expiry_cursor expiry_cursor;
    unsigned round;        /* the reclaim thread's evictions since it last gained a segment */
    uint64_t gained_bytes; /* by those evictions */
    uint64_t usable_members;
};

/* Starts in inline mode if `ready_segments` is 0. Call allocator_destroy also after a failure. */
int allocator_init(struct allocator *allocator, struct eviction_host *host, unsigned ready_segments,
                   unsigned max_reads);
void allocator_destroy(struct allocator *allocator);

static inline bool allocator_is_full(struct allocator *allocator)
{
    return atomic_load_explicit(&allocator->full, memory_order_relaxed);
}

/* Reports whether a good part of the log is free, beyond what reclaim keeps free anyway. */
bool allocator_has_ample_room(struct allocator *allocator);

/* The log's observer; `context` is the allocator. */
void allocator_on_segment(void *context, const struct segment *segment);

/* ---- For sets ---- */

/* Wakes the reclaim thread. */
void allocator_notify(struct allocator *allocator);

/* Wakes the reclaim thread, and waits until it has taken a step. The caller holds no lock. */
void allocator_wait(struct allocator *allocator);

/* Has the segments freed that have expired or hold nothing live. It is cheap when there are none.
 * The caller holds no lock. */
void allocator_poll(struct allocator *allocator, uint32_t now);

/* Has dead manifests read if many have piled up. The caller holds no lock. */
void allocator_poll_manifests(struct allocator *allocator);

/* Makes room in a full index. -EAGAIN: that takes waiting, and `may_wait` is false. The caller
 * holds no lock. */
int allocator_make_index_room(struct allocator *allocator, bool may_wait);

/* Describes a value that is going to replace much of the cache, while it is being written. */
struct huge_value {
    unsigned partition;
    unsigned stream;
    uint64_t first_sequence; /* of the segment that holds its first fragment; 0 before that */
};

/* Calls log_prepare, and makes room as needed. It may release the partition meanwhile. It fails
 * only with -ENODEV. `value` is NULL, or else the caller evicts by itself, reinserts nothing, and
 * takes every other segment before one that holds that value's earlier fragments. */
int allocator_prepare(struct allocator *allocator, struct log_partition *partition, unsigned stream,
                      const struct record *record, const struct huge_value *value);

/* ---- For maintenance ---- */

/* Frees what needs no eviction, and unless in inline mode evicts one segment if room is short.
 * Returns whether to call it again at once. It takes the reclaim lock. */
bool allocator_step(struct allocator *allocator);

/* Lets the sets that wait for the reclaim thread look again. */
void allocator_report_progress(struct allocator *allocator);

/* After a device has failed, seals the segments that were being written to it, and drops those of
 * which nothing can be read. It takes the reclaim lock, and is cheap when nothing has changed. */
void allocator_adapt_to_devices(struct allocator *allocator);

/* Evicts one segment and reinserts nothing, under the reclaim lock. Returns false if there is none.
 */
bool allocator_evict(struct allocator *allocator);

/* Removes every object, and frees every segment that no reader or writer is using. The caller syncs
 * the journal. It takes the reclaim lock. */
void allocator_clear(struct allocator *allocator);
