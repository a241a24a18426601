/* Keeps the hottest entries with bodies of 32 to 128 KiB in memory files, from which the kernel
 * sends them with no copy. It only replaces a get of KEY_ENTRY: an entry from here still has its
 * validity stamp checked. Safe from any thread. */
#pragma once

#include <pthread.h>

#include "edge/http/store/entry.h"
#include "edge/http/store/keys.h"

enum { SENDFILE_CACHE_SETS = 2048, SENDFILE_CACHE_WAYS = 4 };

struct sendfile_cache {
    struct secret secret;
    struct memfd_arenas arenas;
    _Atomic size_t hand; /* relaxed; the set that is next looked at for idle entries */

    struct sendfile_cache_set {
        _Atomic uint64_t changes; /* seq_cst; raised under the lock */
        _Atomic unsigned count;   /* relaxed; of its entries, changed under the lock */
        pthread_mutex_t lock;     /* guards the rest */
        uint64_t offered[SENDFILE_CACHE_WAYS];
        struct hot_entry *hot_entry[SENDFILE_CACHE_WAYS];
    } sets[SENDFILE_CACHE_SETS];
};

/* The state of a key's set before the cache was asked. An offer is refused if the set has changed
 * since, because the entry may then be stale. */
struct sendfile_guard {
    uint64_t hash;
    uint64_t changes;
    bool is_in_sendfile_cache;
};

/* `sendfile_cache` starts as zeroes, and must outlast every entry that it has given. */
int sendfile_cache_init(struct sendfile_cache *sendfile_cache, uint64_t max_bytes);
void sendfile_cache_close(struct sendfile_cache *sendfile_cache);

/* Now and then this returns false for an entry that is here, so that the cache's eviction policy
 * sees a hit too. */
bool sendfile_cache_find(struct sendfile_cache *sendfile_cache, const struct key *key,
                         uint64_t now_ms, struct entry *entry, struct sendfile_guard *guard);

/* Offers the entry that the cache returned. It is taken at its second offer, if there is space. */
void sendfile_cache_offer(struct sendfile_cache *sendfile_cache, const struct key *key,
                          uint64_t now_ms, const struct entry *entry, struct sendfile_guard guard);

/* To be called after each set or delete of the key, and when the cache has evicted it. */
void sendfile_cache_forget(struct sendfile_cache *sendfile_cache, const struct key *key);
