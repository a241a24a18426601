/* Every change that HTTP makes to the cache. The calls block, so they are for clerks, and are safe
 * from any number of them.
 *
 * A purge only ever takes something away that entries depend on, so that eviction, a crash or a
 * lost device can cost a hit but never undo a purge. */
#pragma once

#include <pthread.h>

#include "edge/http/store/entry.h"
#include "edge/http/store/purge_epochs.h"
#include "edge/http/store/sendfile_cache.h"

enum { SHELF_LOCKS = 256 };

struct shelf {
    weir *cache;
    uint64_t max_body_bytes;
    struct fences fences;
    struct showcase showcase;
    _Atomic uint64_t ids; /* relaxed */

    /* By the hash of a URL or tag: held while what stands under it is read and then changed. No
     * thread holds two. */
    pthread_mutex_t locks[SHELF_LOCKS];
};

/* `shelf` starts as zeroes. */
int shelf_init(struct shelf *shelf, weir *cache, uint64_t hot_bytes);

/* A number that no other entry has had. It does not block. */
uint64_t shelf_new_id(struct shelf *shelf);

struct deposit {
    const struct locator *locator;
    const struct entry *entry;
    uint64_t started; /* fences_now, as it was before the origin was asked */
    int64_t now_ms;
};

/* Stores a response, unless it has been purged since it was started (-ECANCELED). `body` has its
 * body or a slice, or is NULL; it is committed or aborted. */
int shelf_store(struct shelf *shelf, const struct deposit *deposit, weir_writer *body);

/* Gives a stored response the head that a 304 has updated, and leaves its body where it is. */
int shelf_refresh(struct shelf *shelf, const struct deposit *deposit);

/* Removes a response that the origin has outdated, unless another has taken its place. */
int shelf_discard(struct shelf *shelf, const struct locator *locator, uint64_t id);

/* These take effect at once, and survive a crash; shelf_sync makes them survive a power cut.
 * A URL is purged under both schemes, with all of its variants. */
int shelf_purge_url(struct shelf *shelf, struct view authority, struct view target);
int shelf_purge_tag(struct shelf *shelf, struct view tag);
int shelf_purge_everything(struct shelf *shelf);
int shelf_sync(struct shelf *shelf);
