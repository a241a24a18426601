/* Copies the objects that survive an eviction from the victim to the head of the log.
 *
 * Survivors are gathered, and then read together: neighbours share one read, and several reads are
 * in flight. No lock that a set needs is held while a device is read. Use it under the reclaim
 * lock. */
#pragma once

#include "engine/reclaim/eviction_host.h"

enum { REINSERTION_BATCH = 128, REINSERTION_MAX_READS = 8 };

struct survivor {
    struct listed_record record;
    struct policy_object object;
};

/* Zero it and set the first three fields. */
struct reinsertion {
    struct eviction_host *host;
    const struct victim *victim;
    unsigned max_reads; /* in flight, from 1 to REINSERTION_MAX_READS */

    uint64_t objects; /* that have been reinserted */
    uint64_t bytes;

    unsigned count;
    struct survivor survivors[REINSERTION_BATCH];
};

/* Reinserts the gathered survivors. Those that cannot be read or find no room, and those that have
 * died meanwhile, are left at the front of `survivors`. Returns how many those are. */
unsigned reinsertion_run(struct reinsertion *reinsertion);
