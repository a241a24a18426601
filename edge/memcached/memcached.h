/* The memcached protocol, on the server's workers. docs/memcached.md tells what clients may expect.
 *
 * A session cuts a connection's input into commands (parse.h). Its pipeline keeps them in order
 * while requests take them through the cache, by the rules of rules.h. */
#pragma once

#include "edge/workers/worker.h"

struct memcached;

/* Waits for the devices. */
int memcached_open(weir *cache, const struct settings *settings, struct memcached **service);

/* Once every worker has settled, with no link left. NULL is allowed. */
void memcached_close(struct memcached *service);

/* Takes over a new link, on its worker's thread. */
void memcached_accept(struct memcached *service, struct worker *worker,
                      struct connection *connection);
