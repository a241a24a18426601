/* Writes the server's and the cache's statistics in Prometheus's text format. */
#pragma once

#include "edge/admin/metrics_source.h"

/* Two names that 0.1.0 released break Prometheus's naming rules. `is_strict` replaces them. */
void metrics_write(const struct metrics_source *source, bool is_strict, struct buffer *page);
