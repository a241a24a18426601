/* Limits how much one connection with many requests reads from the cache ahead of its client. A
 * read that does not fit waits here, in order, until the client has taken some of what is queued.
 * All of it belongs to one loop. */
#pragma once

#include "edge/net/cache_client.h"

/* Returns NULL when out of memory. */
struct quota *quota_new(void);

/* The connection is gone. What waits goes ahead, and the last call to end frees the quota. NULL is
 * allowed. */
void quota_close(struct quota *quota);

/* What a connection may hold now: less once memory is short. */
size_t quota_allowance(void);

/* Tells how many bytes the connection holds for its client. */
void quota_set_queued(struct quota *quota, size_t bytes);

/* calls_add_paced, once the call's `most_bytes` fit. `quota` may be NULL, for no limit. */
void quota_add(struct quota *quota, struct calls *calls, struct call *call);

/* Each such call's `done` ends with this, after it has queued what it read. */
void quota_end_call(struct quota *quota, size_t most_bytes);
