/* One of the server's threads: an event loop, its connections, and its ways to the cache. */
#pragma once

#include "edge/config/settings.h"
#include "edge/net/blocking_worker.h"
#include "edge/net/cache_client.h"
#include "edge/net/connection.h"

/* All of it belongs to the thread that opened it, but for loop_post and the counts in `links`. */
struct worker {
    size_t number; /* from 0 to settings->threads; the last serves the admin listener */
    struct loop *loop;
    struct connection_set connections;
    struct cache_client *cache_client;
    struct blocking_worker *blocking_worker;
};

/* Call worker_close afterwards, also after a failure. */
int worker_open(struct worker *worker, weir *cache, const struct settings *settings);

/* Runs the loop until no call, chore or task is left. */
void worker_settle(struct worker *worker);

/* From any thread, once no thread runs a loop that might post to this one. */
void worker_close(struct worker *worker);
