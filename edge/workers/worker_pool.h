/* The server's workers. Each has its own thread, except the last, which uses the caller's and
 * serves the admin listener. */
#pragma once

#include "edge/workers/listeners.h"
#include "edge/workers/worker.h"

/* The protocols that the workers serve. Each callback runs on the worker's thread. */
struct services {
    int (*begin)(struct services *services, struct worker *worker);
    void (*accept)(struct services *services, struct worker *worker, enum listener_kind kind,
                   struct connection *connection);

    /* `has_lost_cache` has become true. Ends every use of the cache other than the worker's own
     * cache calls and blocking jobs. It is called again and again until it returns true. */
    bool (*release_cache)(struct services *services, struct worker *worker);

    /* Shutdown, once no worker has a connection: `cancel` stops background work, and `end` follows
     * when the worker is idle. Both are called for every worker whose `begin` succeeded. */
    void (*cancel)(struct services *services, struct worker *worker);
    void (*end)(struct services *services, struct worker *worker);
};

struct worker_pool;

int worker_pool_start(weir *cache, const struct settings *settings, struct services *services,
                      struct worker_pool **pool);

/* Drops all connections, stops the threads and frees the pool. NULL is allowed. */
void worker_pool_end(struct worker_pool *pool);

struct worker *worker_pool_worker(struct worker_pool *pool, size_t number);

/* Gives a new connection to the worker that has fewest, or an admin connection to the last worker.
 * `tls_context` may be NULL. */
void worker_pool_hand_over(struct worker_pool *pool, enum listener_kind kind, int fd,
                           const struct address *peer, SSL_CTX *tls_context);

/* Counts the connections of the admin listener, of peers, or for any other kind of all clients. */
size_t worker_pool_connections(struct worker_pool *pool, enum listener_kind kind);

/* Whether every worker's loop uses io_uring. Locked memory may run out after the first few. */
bool worker_pool_uses_uring(const struct worker_pool *pool);

/* Has every connection close once it has finished what it has begun. */
void worker_pool_wind_down(struct worker_pool *pool);

/* Has every worker stop using the cache, while its connections go on. Repeat it until it returns
 * true; the cache may then be closed. */
bool worker_pool_release_cache(struct worker_pool *pool);
