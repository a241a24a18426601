/* Limits how much one connection with many requests reads from the cache ahead of its client. A
 * read that does not fit waits here, in order, until the client has taken some of what is queued.
 * All of it belongs to one loop. */
#pragma once

#include "edge/net/cache_client.h"

/* Returns NULL when out of memory. */
struct read_quota *read_quota_new(void);

/* The connection is gone. What waits goes ahead, and the last call to end frees the quota. NULL is
 * allowed. */
void read_quota_close(struct read_quota *quota);

/* What a connection may hold now: less once memory is short. */
size_t read_quota_allowance(void);

/* Tells how many bytes the connection holds for its client. */
void read_quota_set_queued(struct read_quota *quota, size_t bytes);

/* cache_client_add_paced, once the call's `most_bytes` fit. `quota` may be NULL, for no limit. */
void read_quota_add(struct read_quota *quota, struct cache_client *cache_client,
                    struct cache_call *call);

/* Each such call's `done` ends with this, after it has queued what it read. */
void read_quota_end_call(struct read_quota *quota, size_t most_bytes);
