/* Hedging: when a read of one chunk is worth racing against a rebuild from the others. */
#pragma once

#include "flash/volume.h"

struct hedge {
    bool read_own;
    bool read_others;     /* at once */
    uint64_t patience_ns; /* after which to read the others as well; 0 for never */
};

struct hedge hedge_plan(const struct volume *volume, struct code code, const uint32_t *extents,
                        unsigned chunk, uint32_t size);
