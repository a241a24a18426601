/* Finds hot responses that have lost their redundancy.
 *
 * The other holders evict a response when their logs have turned over, but the lead goes on serving
 * a hot one from DRAM, and it would be lost with the lead. So a marker is written beside each head.
 * It is never read, and therefore leaves with the log. A hit without its marker is served, and the
 * response is fetched and stored again in the background. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* As struct cluster_hooks describes `begin_renewal`. */
bool renewal_begin(struct cluster_hooks *hooks, const struct cache_key *cache_key);
