/* Request coalescing: lists the fetches in progress on all workers, so that concurrent misses for
 * one response make one origin request. It also remembers which URLs recently gave responses that
 * could not be shared. Safe from any thread. */
#pragma once

#include <pthread.h>

#include "edge/http/fetch/fanout.h"
#include "edge/http/store/purge_epochs.h"

enum { INFLIGHT_BUCKETS = 1024, INFLIGHT_HINTS = 1 << 14 };

/* A fetch that others may join. */
struct inflight_entry {
    struct key key;  /* of what it fetches */
    uint64_t id;     /* of the entry whose slice that is; 0 if it fetches the entry too */
    uint64_t offset; /* in the body, of the first slice that it fetches */
    const struct cache_key *cache_key;
    uint64_t started;
    struct fanout *fanout;

    /* Under its bucket's lock. */
    LIST_ENTRY(inflight_entry) entry;
    bool is_listed;
};

struct inflight_table {
    struct purge_epochs *purge_epochs;
    struct inflight_bucket {
        pthread_mutex_t lock; /* taken before a fanout's */
        LIST_HEAD(, inflight_entry) entries;
        _Atomic uint64_t completions; /* seq_cst; raised under the lock */
    } buckets[INFLIGHT_BUCKETS];
    _Atomic uint64_t hints[INFLIGHT_HINTS]; /* relaxed */
};

/* `inflight` must be zeroed. */
void inflight_init(struct inflight_table *inflight, struct purge_epochs *purge_epochs);

/* Changes whenever a fetch of the URL ends. Read before a lookup, it tells whether the miss that
 * follows is already out of date. */
uint64_t inflight_completions(struct inflight_table *inflight, const struct name *url);

enum join_result { INFLIGHT_LEAD, INFLIGHT_JOINED, INFLIGHT_LOOK_AGAIN, INFLIGHT_NONE };

struct join_terms {
    struct fanout_reader *reader; /* NULL for a fetch that no client waits for */
    bool may_join;                /* if not, it takes the place of the one that is listed */
    bool may_look_again;
    uint64_t completions;
    uint64_t not_before; /* do not join a fetch that began before this purge epoch */
    bool cannot_lead;    /* with nothing to join, the result is INFLIGHT_NONE */
};

/* Joins a listed fetch of the same key and id, or a run of slices that is passing the first slice
 * wanted. Otherwise lists `inflight_entry`, and the caller must do the fetch. */
enum join_result inflight_join(struct inflight_table *inflight, const struct name *url,
                               struct inflight_entry *inflight_entry,
                               const struct join_terms *terms);

/* Call this once the response is in the cache, or never will be. The entry need not be listed. */
void inflight_leave(struct inflight_table *inflight, const struct name *url,
                    struct inflight_entry *inflight_entry);

enum url_hint {
    HINT_NONE,
    HINT_UNSHARED, /* its last response was for one client only */
    HINT_UNSLICED, /* its ranges cannot be joined */
};

/* A hint is forgotten after a minute, or when another URL takes its place. */
void inflight_set_hint(struct inflight_table *inflight, const struct name *url, enum url_hint hint,
                       uint64_t now_ms);
enum url_hint inflight_hint(struct inflight_table *inflight, const struct name *url,
                            uint64_t now_ms);
