/* Limits how far a multiplexed connection reads from the cache ahead of its client, so that one
 * slow client cannot take everyone's memory. A read that does not fit waits here, in order, until
 * the client has taken some of its output. A quota belongs to one loop. */
#pragma once

#include "edge/net/cache_client.h"

/* Returns NULL when out of memory. */
struct read_quota *read_quota_new(void);

/* Call it when the connection has closed. Waiting calls are let through, and the last to end frees
 * the quota. NULL is allowed. */
void read_quota_close(struct read_quota *quota);

/* The bytes that one connection may hold now. This shrinks when memory is short. */
size_t read_quota_allowance(void);

/* Tells how many bytes the connection holds for its client. */
void read_quota_set_queued(struct read_quota *quota, size_t bytes);

/* Passes the call to cache_client_add_paced once its `most_bytes` fit. A NULL quota has no
 * limit. */
void read_quota_add(struct read_quota *quota, struct cache_client *cache_client,
                    struct cache_call *call);

/* The call's `done` must end with this, after it has queued what it read. */
void read_quota_end_call(struct read_quota *quota, size_t most_bytes);
