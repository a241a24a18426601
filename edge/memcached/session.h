/* A session: one client's bytes, cut into lines and data blocks for its pipeline. */
#pragma once

#include "edge/memcached/service.h"

enum { SESSION_MAX_LINE_BYTES = 4 << 20 };

/* Serves a link until it closes, and then frees itself. Out of memory, it aborts the link. */
void session_begin(struct memcached_worker *memcached_worker, struct connection *connection);
