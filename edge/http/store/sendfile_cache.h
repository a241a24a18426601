/* Keeps the most wanted entries with bodies of 32 to 128 KiB in slabs, from which the kernel
 * sends them with no copy. It only stands in for a get of KEY_ENTRY: what it gives is checked like
 * anything that the cache gives. Safe from any thread. */
#pragma once

#include <pthread.h>

#include "edge/http/store/entry.h"
#include "edge/http/store/keys.h"

enum { SENDFILE_CACHE_SETS = 2048, SENDFILE_CACHE_WAYS = 4 };

struct sendfile_cache {
    struct secret secret;
    struct memfd_arenas arenas;
    _Atomic size_t member; /* relaxed; the set that is next looked at for idle entries */

    struct sendfile_cache_set {
        _Atomic uint64_t changes; /* seq_cst; raised under the lock */
        _Atomic unsigned count;   /* relaxed; of `shown`, changed under the lock */
        pthread_mutex_t lock;     /* guards the rest */
        uint64_t offered[SENDFILE_CACHE_WAYS];
        struct hot_entry *hot_entry[SENDFILE_CACHE_WAYS];
    } sets[SENDFILE_CACHE_SETS];
};

/* Where a key belongs, and how things stood there before the cache was asked for it. */
struct sendfile_guard {
    uint64_t hash;
    uint64_t changes;
    bool is_in_sendfile_cache;
};

/* `showcase` starts as zeroes, and must outlast every entry that it has given. */
int sendfile_cache_init(struct sendfile_cache *sendfile_cache, uint64_t max_bytes);
void sendfile_cache_close(struct sendfile_cache *sendfile_cache);

/* Now and then it says no although it has the entry, so that the cache sees that it is wanted. */
bool sendfile_cache_find(struct sendfile_cache *sendfile_cache, const struct key *key,
                         uint64_t now_ms, struct entry *entry, struct sendfile_guard *guard);

/* Offers what the cache gave instead. It is taken the second time, if there is room. */
void sendfile_cache_offer(struct sendfile_cache *sendfile_cache, const struct key *key,
                          uint64_t now_ms, const struct entry *entry, struct sendfile_guard guard);

/* After each set or delete of the key, and when the cache turns out to have let it go. */
void sendfile_cache_forget(struct sendfile_cache *sendfile_cache, const struct key *key);
