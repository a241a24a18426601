/* One page of HTML for a person: hits, writes, the devices' health, and what another size would
 * give. */
#pragma once

#include "edge/admin/metrics_source.h"

void status_page_write(const struct metrics_source *source, uint64_t now_ms, struct buffer *page);
