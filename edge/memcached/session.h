/* Splits one client's input into commands and data blocks, and feeds them to its pipeline. */
#pragma once

#include "edge/memcached/service.h"

enum { SESSION_MAX_LINE_BYTES = 4 << 20 };

/* Serves a connection until it closes, then frees itself. Without memory, it aborts the
 * connection. */
void session_begin(struct memcached_worker *memcached_worker, struct connection *connection);

/* Closes a worker's connections after the replies that are ready. Other commands get no reply. */
void sessions_close(struct memcached_worker *memcached_worker);
