/* What a bucket's lead asks of the other holder of its heads. The hooks are described with struct
 * cluster_hooks. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* The lead keeps a copy of a head that it finds, so that hot objects regain their second replica
 * after a loss or a join. */
void replica_look_up(struct cluster_hooks *hooks, struct replica_lookup *lookup);

struct replica_mark replica_mark(struct cluster_hooks *hooks, const struct name *url);
void replica_discard(struct cluster_hooks *hooks, struct replica_discard *discard);

/* Removes one version of a response here and on the other holder, and waits for neither. */
void replica_discard_both(struct cluster_worker *worker, const struct cache_key *cache_key,
                          uint64_t id);
