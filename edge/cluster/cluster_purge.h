/* Carries a purge to every node that may have what it covers.
 *
 * A URL's purge goes straight to the nodes that have a claim on its bucket. Unless all of those
 * confirm it in time, under a map that every member uses, it is then logged in etcd. Every other
 * kind is only logged. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* As struct cluster_hooks describes `purge`. */
void cluster_purge_start(struct cluster_hooks *hooks, struct cluster_purge *purge);
