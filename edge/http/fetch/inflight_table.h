/* What all workers know of the fetches in flight, so that misses for one response make one request;
 * and of the URLs that are not worth waiting for. Safe from any thread. */
#pragma once

#include <pthread.h>

#include "edge/http/fetch/fanout.h"
#include "edge/http/store/purge_epochs.h"

enum { BOARD_BUCKETS = 1024, BOARD_HINTS = 1 << 14 };

/* A fetch that others may join. */
struct listing {
    struct key key;  /* of what it fetches */
    uint64_t id;     /* of the entry whose slice that is; 0 if it fetches the entry too */
    uint64_t offset; /* in the body, of the first slice that it fetches */
    const struct locator *locator;
    uint64_t started;
    struct relay *relay;

    /* Under its bucket's lock. */
    LIST_ENTRY(listing) entry;
    bool is_listed;
};

struct board {
    struct fences *fences;
    struct board_bucket {
        pthread_mutex_t lock; /* taken before a relay's */
        LIST_HEAD(, listing) listings;
        _Atomic uint64_t landings; /* seq_cst; raised under the lock */
    } buckets[BOARD_BUCKETS];
    _Atomic uint64_t hints[BOARD_HINTS]; /* relaxed */
};

/* `board` starts as zeroes. */
void board_init(struct board *board, struct fences *fences);

/* Changes whenever a fetch of the URL ends. Read before a lookup, it tells whether the miss that
 * follows is already out of date. */
uint64_t board_landings(struct board *board, const struct name *url);

enum boarding { BOARD_LEAD, BOARD_JOINED, BOARD_LOOK_AGAIN };

struct boarding_terms {
    struct relay_reader *reader; /* NULL for a fetch that no client waits for */
    bool may_join;               /* if not, it takes the place of the one that is listed */
    bool may_look_again;
    uint64_t landings;
    uint64_t not_before; /* a fence that a listed fetch must have started behind */
};

/* Joins a listed fetch like `listing`, or a run that is passing its first slice, or else lists it.
 */
enum boarding board_enter(struct board *board, const struct name *url, struct listing *listing,
                          const struct boarding_terms *terms);

/* Once what it fetched is in the cache, or will never be. Takes one that was never listed too. */
void board_leave(struct board *board, const struct name *url, struct listing *listing);

enum url_hint {
    HINT_NONE,
    HINT_UNSHARED, /* its last response was for one client only */
    HINT_UNSLICED, /* its ranges cannot be joined */
};

/* A hint is forgotten after a minute, or when another URL takes its place. */
void board_set_hint(struct board *board, const struct name *url, enum url_hint hint,
                    uint64_t now_ms);
enum url_hint board_hint(struct board *board, const struct name *url, uint64_t now_ms);
