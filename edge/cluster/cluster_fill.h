/* Stores a response across the cluster as it arrives, on the bucket's lead. The lead alone decides
 * admission, and the holders store what they are sent.
 *
 * Each slice is coded and sent to its holders before the next is read. The head goes to both of its
 * holders last, or for a sliced response after the first slice. A holder that does not take its
 * part is not asked again, so that response has less redundancy. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* As struct cluster_hooks describes `start_fill`. */
bool cluster_fill_start(struct cluster_hooks *hooks, struct cache_fill *owner,
                        struct fanout *fanout, struct cacheability *cacheability,
                        const struct entry *known, struct replica_mark mark);
