/* Keeps the most wanted entries with bodies of 32 to 128 KiB in slabs, from which the kernel
 * sends them with no copy. It only stands in for a get of KEY_ENTRY: what it gives is checked like
 * anything that the cache gives. Safe from any thread. */
#pragma once

#include <pthread.h>

#include "edge/http/store/entry.h"
#include "edge/http/store/keys.h"

enum { SHOWCASE_SETS = 2048, SHOWCASE_WAYS = 4 };

struct showcase {
    struct secret secret;
    struct slabs slabs;
    _Atomic size_t hand; /* relaxed; the set that is next looked at for idle entries */

    struct showcase_set {
        _Atomic uint64_t changes; /* seq_cst; raised under the lock */
        _Atomic unsigned count;   /* relaxed; of `shown`, changed under the lock */
        pthread_mutex_t lock;     /* guards the rest */
        uint64_t offered[SHOWCASE_WAYS];
        struct shown *shown[SHOWCASE_WAYS];
    } sets[SHOWCASE_SETS];
};

/* Where a key belongs, and how things stood there before the cache was asked for it. */
struct showcase_ticket {
    uint64_t hash;
    uint64_t changes;
    bool is_shown;
};

/* `showcase` starts as zeroes, and must outlast every entry that it has given. */
int showcase_init(struct showcase *showcase, uint64_t max_bytes);
void showcase_close(struct showcase *showcase);

/* Now and then it says no although it has the entry, so that the cache sees that it is wanted. */
bool showcase_find(struct showcase *showcase, const struct key *key, uint64_t now_ms,
                   struct entry *entry, struct showcase_ticket *ticket);

/* Offers what the cache gave instead. It is taken the second time, if there is room. */
void showcase_offer(struct showcase *showcase, const struct key *key, uint64_t now_ms,
                    const struct entry *entry, struct showcase_ticket ticket);

/* After each set or delete of the key, and when the cache turns out to have let it go. */
void showcase_forget(struct showcase *showcase, const struct key *key);
