/* Writes the server's and the cache's statistics in Prometheus's text format. */
#pragma once

#include "edge/admin/metrics_source.h"

void metrics_write(const struct metrics_source *source, struct buffer *page);
