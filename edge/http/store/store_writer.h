/* Every change that HTTP makes to the cache. The calls block, so they run on blocking workers, and
 * are safe from any number of those.
 *
 * A purge deletes or changes something that entries depend on (see `validity_stamp` in entry.h). No
 * entry is served because something is absent, so eviction, a crash or a lost device can cost a hit
 * but never undo a purge. */
#pragma once

#include <pthread.h>

#include "edge/http/store/entry.h"
#include "edge/http/store/purge_epochs.h"
#include "edge/http/store/sendfile_cache.h"
#include "edge/workers/flushed_space.h"

enum { STORE_LOCKS = 256 };

struct store_writer {
    weir *cache;
    uint64_t max_body_bytes;
    bool keeps_all;            /* admission is the cluster's, so every set has WEIR_SET_KEEP */
    uint64_t unclaimed_number; /* takes a claim's place in validity stamps outside a cluster */
    struct purge_epochs purge_epochs;
    struct purged_prefixes *prefixes;
    struct sendfile_cache sendfile_cache;
    struct flushed_space space;
    _Atomic uint64_t ids; /* relaxed */

    /* By the hash of a URL or tag: held while its object is read and then changed. No
     * thread holds two. */
    pthread_mutex_t locks[STORE_LOCKS];
};

/* `store` starts as zeroes. Call store_writer_close afterwards, also after a failure. */
int store_writer_init(struct store_writer *store, weir *cache, uint64_t hot_bytes);
void store_writer_close(struct store_writer *store);

/* Makes heads depend on a cluster's claims, before any is used. A node does not hear of every purge
 * in the cluster, so what it has stored outside one is never served again. It blocks. */
int store_enter_cluster(struct store_writer *store);

/* The part of a URL's validity stamp that changes with purges by prefix and of everything, and with
 * a cluster's claims. It does not block. */
uint64_t store_url_stamp(struct store_writer *store, const struct name *url);

/* A number that no other entry has had. It does not block. */
uint64_t store_new_id(struct store_writer *store);

struct store_request {
    const struct cache_key *cache_key;
    const struct entry *entry;
    uint64_t started; /* purge_epochs_now, as it was before the origin was asked */
    int64_t now_ms;
    bool
        spares_newer; /* it is an old copy, which must not replace a response that was born later */
};

/* Stores a response, unless it has been purged since it was started (-ECANCELED). `body` has its
 * body or a slice, or is NULL; it is committed or aborted. */
int store_store(struct store_writer *store, const struct store_request *store_request,
                weir_writer *body);

/* Gives a stored response the head that a 304 has updated, and leaves its body where it is. */
int store_refresh(struct store_writer *store, const struct store_request *store_request);

/* Removes a response that the origin has replaced, unless another has taken its place. */
int store_discard(struct store_writer *store, const struct cache_key *cache_key, uint64_t id);

/* These take effect at once, and survive a crash; store_sync makes them survive a power cut.
 * A URL is purged under both schemes, with all of its variants. */
int store_purge_url(struct store_writer *store, const struct settings *settings,
                    struct string_view authority, struct string_view target);
int store_purge_prefix(struct store_writer *store, struct string_view authority,
                       struct string_view target_start);
int store_purge_tag(struct store_writer *store, struct string_view tag);
int store_purge_everything(struct store_writer *store);
int store_sync(struct store_writer *store);
