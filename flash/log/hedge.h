/* Hedged reads. With parity, a chunk can be read from its own device or reconstructed from the
 * stripe's other chunks. This module chooses which to try first, from the devices' latencies, and
 * how long to wait before trying both. */
#pragma once

#include "flash/volume/volume.h"

struct hedge {
    bool read_own;           /* read the wanted chunk at once */
    bool read_others;        /* read the other chunks at once */
    uint64_t hedge_delay_ns; /* after this, every chunk is read; 0 for never */
};

struct hedge hedge_plan(const struct volume *volume, const struct io_queue *queue,
                        struct ec_params ec, const uint32_t *extents, unsigned chunk,
                        uint32_t size);
