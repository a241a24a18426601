/* A server's part in a cluster, after C2DN. docs/internals/cluster.md describes how it works.
 *
 * Apart from those that take a worker, the calls belong to the thread that runs the server. All but
 * cluster_open do nothing with a NULL cluster. */
#pragma once

#include "edge/http/proxy/proxy.h"

struct cluster;

/* `proxy` already uses the cache. `address` is the peer listener's, and becomes the node's id. */
int cluster_open(struct proxy *proxy, const struct address *address, bool admits_all,
                 struct cluster **cluster);

/* Begins to join, once the workers run and peers can connect. It waits up to a second for etcd. */
int cluster_join(struct cluster *cluster);

/* Begins to leave. Repeat it until it returns true; only the workers then use the cache. */
bool cluster_leave(struct cluster *cluster);

/* Once it has left, and the workers have ended. */
void cluster_close(struct cluster *cluster);

/* As struct services describes them. Begin follows the proxy's; cancel and end precede them. */
int cluster_begin(struct cluster *cluster, struct worker *worker);
void cluster_accept(struct cluster *cluster, struct worker *worker, struct connection *connection);
void cluster_cancel(struct cluster *cluster, struct worker *worker);
void cluster_end(struct cluster *cluster, struct worker *worker);
