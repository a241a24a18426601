/* The server's and the cache's statistics in Prometheus's text format. */
#pragma once

#include "edge/admin/gauges.h"

void metrics_write(const struct gauges *gauges, struct buffer *page);
