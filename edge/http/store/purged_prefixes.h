/* The URL prefixes that have been purged, like Varnish's bans.
 *
 * The cache cannot list its keys, so such a purge cannot find what it covers. It gives the prefix a
 * new random number instead. A stored response's validity stamp includes the number of the longest
 * purged prefix of its URL, so every response that was stored before no longer matches its stamp.
 * A purge replaces the longer prefixes that it covers, so the longest one is also the latest.
 *
 * The table is held in memory, and saved as an object in the cache. A mark records which version
 * must be there. If that version is missing at a start, everything is purged, so a lost table can
 * cost hits but never undo a purge. */
#pragma once

#include <stdatomic.h>

#include "edge/net/string_view.h"
#include "engine/weir.h"

enum {
    /* A longer prefix, counting its host, is cut short. When the table is full, the two prefixes
     * that have the most in common are purged as one. Both purge more than was asked, never less.
     */
    MAX_PREFIX_BYTES = 256,
    MAX_PURGED_PREFIXES = 1024,
};

/* The latest purge of any prefix of a URL. Both are 0 if there was none, and the number also after
 * a purge of everything. */
struct prefix_purge {
    uint64_t number; /* for the validity stamp */
    uint64_t serial; /* as in purge_epochs.h; 0 for a purge before this process began */
};

struct purged_prefixes;

/* Loads the table. If the cache is still recovering and has not found it within a second, all that
 * is stored counts as purged until purged_prefixes_keep has loaded it. */
int purged_prefixes_open(weir *cache, struct purged_prefixes **prefixes);

/* It does not touch the cache. NULL is allowed. */
void purged_prefixes_free(struct purged_prefixes *prefixes);

/* `url` is a host and a target, without a scheme. This takes no lock, and does no I/O. */
struct prefix_purge purged_prefixes_find(struct purged_prefixes *prefixes, struct string_view url);

bool purged_prefixes_are_empty(const struct purged_prefixes *prefixes);
bool purged_prefixes_are_loading(const struct purged_prefixes *prefixes);

/* The calls below block, and are safe from any thread. */

/* Purges a prefix, and takes the purge's serial from `serials`. It holds in memory even after an
 * error other than -ENOMEM. */
int purged_prefixes_add(struct purged_prefixes *prefixes, struct string_view prefix,
                        _Atomic uint64_t *serials);

/* Purges everything, by raising the cache's EPOCH_MARK, and empties the table. */
int purged_prefixes_clear(struct purged_prefixes *prefixes, _Atomic uint64_t *serials);

/* Loads the table if that is still to be done, and saves it again if the cache has evicted it. */
int purged_prefixes_keep(struct purged_prefixes *prefixes);
