/* One event loop's connections to origins. An idle connection is dropped as soon as its origin
 * closes it or sends anything, and is checked once more before it is handed out. */
#pragma once

#include "edge/http/fetch/origin_connection.h"
#include "edge/http/fetch/origin_table.h"

struct pool;

/* Returns NULL when out of memory. */
struct pool *pool_new(struct loop *loop);

/* Once every connection has been given back. NULL is allowed. */
void pool_free(struct pool *pool);

/* Returns an idle connection to one of the site's origins if `may_reuse`, or else one that has yet
 * to be established. Returns NULL when out of memory. */
struct origin_connection *pool_take(struct pool *pool, const struct origin *origin,
                                    const struct site *site, bool may_reuse, struct task *wake);

/* `is_reusable`: a request and its response have both passed whole, and nothing may follow them. */
void pool_give_back(struct origin_connection *connection, bool is_reusable);

/* Closes the connections that have been idle for two minutes. To be called now and then. */
void pool_expire(struct pool *pool);
