/* The reclaimer keeps free space in the log and in the index. It first frees what has expired or
 * holds nothing live, and only then evicts what the policy chooses.
 *
 * Normally the reclaim thread does that ahead of need, through reclaimer_step, and a set that still
 * finds no room waits for it. In inline mode the set runs the same code itself. That mode is for
 * tiny caches, caches without devices, and those on a caller's clock, whose runs must repeat.
 *
 * The reclaim lock is held by whoever frees or iterates over segments, for as long as the reads
 * take. It comes before every other lock, so a set releases its partition before it reclaims. */
#pragma once

#include "engine/reclaim/eviction_host.h"
#include "engine/reclaim/expiry.h"
#include "eviction/stream_selector.h"

struct reclaimer {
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

/* Starts in inline mode if `ready_segments` is 0. Call reclaimer_destroy also after a failure. */
int reclaimer_init(struct reclaimer *reclaimer, struct eviction_host *host, unsigned ready_segments,
                   unsigned max_reads);
void reclaimer_destroy(struct reclaimer *reclaimer);

static inline bool reclaimer_cache_is_full(struct reclaimer *reclaimer)
{
    return atomic_load_explicit(&reclaimer->full, memory_order_relaxed);
}

/* Reports whether a good part of the log is free, beyond what reclaim keeps free anyway. */
bool reclaimer_has_ample_room(struct reclaimer *reclaimer);

/* The log's observer; `context` is the reclaimer. */
void reclaimer_on_segment(void *context, const struct segment *segment);

/* ---- For sets ---- */

/* Wakes the reclaim thread. */
void reclaimer_notify(struct reclaimer *reclaimer);

/* Wakes the reclaim thread, and waits until it has taken a step. The caller holds no lock. */
void reclaimer_wait(struct reclaimer *reclaimer);

/* Has the segments freed that have expired or hold nothing live. It is cheap when there are none.
 * The caller holds no lock. */
void reclaimer_poll(struct reclaimer *reclaimer, uint32_t now);

/* Has dead manifests read if many have piled up. The caller holds no lock. */
void reclaimer_poll_manifests(struct reclaimer *reclaimer);

/* Makes room in a full index. -EAGAIN: that takes waiting, and `may_wait` is false. The caller
 * holds no lock. */
int reclaimer_make_index_room(struct reclaimer *reclaimer, bool may_wait);

/* Describes a value that is going to replace much of the cache, while it is being written. */
struct huge_value {
    unsigned partition;
    unsigned stream;
    uint64_t first_sequence; /* of the segment that holds its first fragment; 0 before that */
};

/* Calls log_prepare, and makes room as needed. It may release the partition meanwhile. It fails
 * only with -ENODEV. `value` is NULL, or else the caller evicts by itself, reinserts nothing, and
 * takes every other segment before one that holds that value's earlier fragments. */
int reclaimer_prepare_append(struct reclaimer *reclaimer, struct log_partition *partition,
                             unsigned stream, const struct record *record,
                             const struct huge_value *value);

/* ---- For maintenance ---- */

/* Frees what needs no eviction, and unless in inline mode evicts one segment if room is short.
 * Returns whether to call it again at once. It takes the reclaim lock. */
bool reclaimer_step(struct reclaimer *reclaimer);

/* Lets the sets that wait for the reclaim thread look again. */
void reclaimer_report_progress(struct reclaimer *reclaimer);

/* After a device has failed, seals the segments that were being written to it, and drops those of
 * which nothing can be read. It takes the reclaim lock, and is cheap when nothing has changed. */
void reclaimer_adapt_to_devices(struct reclaimer *reclaimer);

/* Evicts one segment and reinserts nothing, under the reclaim lock. Returns false if there is none.
 */
bool reclaimer_evict(struct reclaimer *reclaimer);

/* Removes every object, and frees every segment that no reader or writer is using. The caller syncs
 * the journal. It takes the reclaim lock. */
void reclaimer_clear(struct reclaimer *reclaimer);
