/* The admin listener: /metrics, /health, the status page at /, and PURGE from anyone who can reach
 * it. */
#pragma once

#include "edge/admin/metrics_source.h"

struct admin {
    struct responder responder;
    struct metrics_source source;
    const struct listeners *listeners;
};

/* The caller has filled in `gauges` and `listeners`. On the last worker's thread. */
void admin_accept(struct admin *admin, struct connection *connection);
