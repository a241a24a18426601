/* How far a cache has followed the cluster, as its marks record it. */
#pragma once

#include <stdint.h>

#include "engine/weir.h"

struct log_position {
    uint64_t identity; /* of the log and the node; 0 if the cache has followed none */
    uint64_t purge_revision;
    uint64_t registration_revision; /* the last under which this cache was the node's */
    uint64_t map_revision;          /* only to notice an etcd that has gone back in time */
};

/* It is never 0. */
uint64_t log_identity(uint64_t log_id, const char *node_id);

struct log_position log_position_load(weir *cache);

/* Within one identity, revisions must not go back. After a crash halfway through a change of
 * identity, the cache has followed none. */
int log_position_store(weir *cache, const struct log_position *position);
