/* The admin listener: /metrics, /health, /cluster, the status page at /, and PURGE from anyone who
 * can reach it. */
#pragma once

#include "edge/admin/metrics_source.h"

struct admin {
    struct responder responder;
    struct metrics_source source;
    const struct listeners *listeners;
};

/* Serves a new connection, on the main thread. `source` and `listeners` must be filled in first. */
void admin_accept(struct admin *admin, struct connection *connection);
