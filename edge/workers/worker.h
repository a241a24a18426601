/* One of the server's threads: an event loop, its connections, and its clients of the cache. */
#pragma once

#include "edge/config/settings.h"
#include "edge/net/blocking_worker.h"
#include "edge/net/cache_client.h"
#include "edge/net/connection.h"

/* It belongs to the thread that opened it, except for loop_post and the counts in `connections`. */
struct worker {
    size_t number; /* from 0 to settings->threads; the last serves the admin listener */
    struct loop *loop;
    struct connection_set connections;
    struct cache_client *cache_client;
    struct blocking_worker *blocking_worker;

    /* The server is stopping, and hands the cache to its successor. Nothing new may use the cache,
     * or be served from a copy of what was in it: the successor may have purged that. */
    bool has_lost_cache;
};

/* Call worker_close afterwards, also after a failure. */
int worker_open(struct worker *worker, weir *cache, const struct settings *settings);

/* Runs the loop until no connection, cache call, job or task is left. */
void worker_settle(struct worker *worker);

/* Any thread may call it, once no running loop can post to this worker's. */
void worker_close(struct worker *worker);
