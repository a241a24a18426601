/* The memcached service. docs/reference/memcached.md describes it as clients see it.
 *
 * A session parses a connection's input into commands. Its pipeline keeps the commands in order,
 * while a request takes each one through the cache and rules.h decides its outcome. */
#pragma once

#include "edge/workers/listeners.h"
#include "edge/workers/worker.h"

struct memcached;

/* Blocks until the devices have been written. */
int memcached_open(weir *cache, const struct settings *settings,
                   const struct accept_stats *accept_stats, struct memcached **service);

/* Call it once every worker is idle and has no connection. NULL is allowed. */
void memcached_close(struct memcached *service);

/* Serves a new connection. Call it on the worker's thread. */
void memcached_accept(struct memcached *service, struct worker *worker,
                      struct connection *connection);

/* Closes the worker's connections, which are of no use without the cache. NULL is allowed. */
void memcached_release_cache(struct memcached *service, struct worker *worker);
