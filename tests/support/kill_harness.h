/* Kills a real process with SIGKILL, again and again, while its threads work on a cache in real
 * files or while it recovers them. Each new process first checks every key against the oracle.
 * The caller must have no other threads. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "tests/support/recovery_gate.h"

struct kill_plan {
    unsigned devices;
    const char *options; /* the others */
    uint64_t seed;
    unsigned kills;
    bool quiet;
    bool background; /* most processes work while they recover, slowly, and check keys as they go */

    /* 32 threads on a growing index, with background reclaim and an occasional clear. */
    bool crowded;
};

struct kill_tally {
    uint64_t kills;
    uint64_t kills_in_recovery;
    uint64_t kills_in_background_recovery;
    uint64_t hits_after_restart;
    uint64_t forbidden;
    uint64_t errors; /* of requests */
    uint64_t evicted_segments;
    uint64_t carried_objects;
    uint64_t kills_after_index_growth;
};

struct kill_tally kills_run(const struct kill_plan *plan);
