/* The status page: hits, origins, memcached, space, writes, the devices' health, and the hit ratio
 * predicted for other cache sizes. */
#pragma once

#include "edge/admin/metrics_source.h"

void status_page_write(const struct metrics_source *source, uint64_t now_ms, struct buffer *page);
