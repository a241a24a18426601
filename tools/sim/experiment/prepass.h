/* A first pass over a trace. It finds the footprint, for sizes given as percentages, and the time
 * of each key's next request, for Belady's policy. */
#pragma once

#include "tools/lib/trace/key_map.h"
#include "tools/sim/sim.h"

/* Starts zeroed but for `wants_future`. */
struct sim_prepass {
    bool wants_future;
    uint64_t rows;
    uint64_t objects;       /* distinct keys that were got or set */
    uint64_t bytes;         /* of those, each at its first size */
    uint64_t largest_bytes; /* of any row */

    uint32_t *reuse_after; /* by row, as in a sim_request */
    size_t reuse_capacity;
    struct key_map last_rows; /* counted from 1 */
};

int sim_prepass_add(struct sim_prepass *prepass, const struct sim_request *requests, size_t count);

/* Frees what only sim_prepass_add needs. */
void sim_prepass_finish(struct sim_prepass *prepass);

void sim_prepass_free(struct sim_prepass *prepass);
