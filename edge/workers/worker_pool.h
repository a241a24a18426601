/* The server's workers. Each has a thread of its own, but the last, which is the caller's. */
#pragma once

#include "edge/workers/listeners.h"
#include "edge/workers/worker.h"

/* What the workers serve. Each is called on the worker's thread. */
struct services {
    int (*begin)(struct services *services, struct worker *worker);
    void (*accept)(struct services *services, struct worker *worker, enum listener_kind kind,
                   struct connection *connection);

    /* Once no worker has a connection left: `cancel` ends what runs on its own, and `end` follows
     * when all has settled. Both come for every worker that `begin` succeeded for. */
    void (*cancel)(struct services *services, struct worker *worker);
    void (*end)(struct services *services, struct worker *worker);
};

struct worker_pool;

int worker_pool_start(weir *cache, const struct settings *settings, struct services *services,
                      struct worker_pool **pool);

/* Drops all connections, stops the threads and frees the shift. NULL is allowed. */
void worker_pool_end(struct worker_pool *pool);

struct worker *worker_pool_worker(struct worker_pool *pool, size_t number);

/* Gives a new connection to the least busy worker, or an admin's to the caller's. `tls_context` may
 * be NULL. */
void worker_pool_hand_over(struct worker_pool *pool, enum listener_kind kind, int fd,
                           const struct address *peer, SSL_CTX *tls_context);

/* The connections of clients, or of the admin listener. */
size_t worker_pool_connections(struct worker_pool *pool, bool of_admin);

/* Whether every worker's loop does. Locked memory may last for only some of them. */
bool worker_pool_uses_uring(const struct worker_pool *pool);

/* Has every connection close once it has finished what it has begun. */
void worker_pool_wind_down(struct worker_pool *pool);
