/* Crashes a workload on a simulated machine at every write and sync, and restarts from each crash.
 *
 * A campaign is several lives of one cache. Each life opens what the last crash of the one before
 * left, so recoveries are crashed too, and whatever a crash leaves behind meets further ones. */
#pragma once

#include "tests/support/fault_machine.h"
#include "tests/support/recovery_gate.h"
#include "tests/support/workload.h"

struct cut_plan {
    const char *devices; /* names of one letter, such as "a,b,c" */
    const char *options; /* the others, but for power_loss */
    bool keep;           /* power_loss */
    uint64_t seed;
    unsigned lives;
    unsigned requests; /* in each life */
    unsigned stride;   /* one step in so many is crashed, and more of an open; 0 is 1 */
    bool only_kills;   /* otherwise every kind of crash takes its turn */
    bool only_cuts;
    bool loses_device; /* each trial restart lacks one */
    bool background;   /* each life serves while it recovers, and some end before that is done */
    bool quiet;

    /* Called around the open of each life but the first. Each may be NULL. */
    void (*before_open)(struct simulated *machine, unsigned life);
    void (*after_open)(struct simulated *machine, unsigned life, struct workload *workload);
};

struct cut_tally {
    uint64_t cuts;
    uint64_t kills;
    uint64_t crashes_in_recovery;
    uint64_t crashes_in_background_recovery;
    uint64_t unfinished_recoveries; /* that the next life took over */

    uint64_t hits;
    uint64_t forbidden; /* values, and after a cut with power_loss=discard any hit */
    uint64_t owed;      /* values that were synced, and neither changed nor evicted since */
    uint64_t lost;      /* those of them that a restart did not serve */
    uint64_t errors;    /* of requests */

    /* What the lives went through. */
    uint64_t evicted_segments;
    uint64_t carried_objects;
    uint64_t rebuilt_extents;
    uint64_t journal_parts; /* begun while running */
};

struct cut_tally cuts_run(const struct cut_plan *plan);
