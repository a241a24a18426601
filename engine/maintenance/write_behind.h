/* Writes what is only in DRAM to flash while flash has room, so that a crash loses little even in a
 * cache that never fills its DRAM tier. The objects stay in DRAM as clean copies.
 *
 * A pass starts when sets pause, or 40 seconds after the first set that no pass has covered. Each
 * pass ends by submitting the partly filled write buffers, whose padding wears the flash. To limit
 * that wear, a pause starts no pass for one second per 64 KiB of the last pass's padding. With a
 * write budget there are no passes. Only one thread at a time may use this module. */
#pragma once

#include "engine/write/write_path.h"

/* Starts zeroed. The times are monotonic. */
struct write_behind {
    uint64_t seen_sets;
    uint64_t dirty_since_ns; /* 0 if no set has come since the last pass began */
    uint64_t next_pause_pass_ns;
    uint32_t next_block;
    bool is_in_pass;
};

/* Call this at each tick. It starts a pass if one is due. */
void write_behind_on_tick(struct write_behind *behind, struct write_path *path, uint64_t now_ns);

/* Writes one more segment of the tier, if a pass is under way. Returns whether it is. */
bool write_behind_step(struct write_behind *behind, struct write_path *path);
