/* Hedging: when a read of one chunk is worth racing against a rebuild from the others. */
#pragma once

#include "flash/volume/volume.h"

struct hedge {
    bool read_own;
    bool read_others; /* at once */
    uint64_t
        hedge_delay_ns; /* after which a read is late, and the rest are made too; 0 for never */
};

struct hedge hedge_plan(const struct volume *volume, const struct io_queue *queue,
                        struct ec_params ec, const uint32_t *extents, unsigned chunk,
                        uint32_t size);
