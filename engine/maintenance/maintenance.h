/* Runs the engine's background threads. rebuild.h describes weir-rebuild.
 *
 * weir-reclaim looks after the log. It frees segments that have expired or hold nothing live,
 * evicts ahead of need, takes the checkpoints that keep the journal bounded, and reacts to failed
 * devices.
 *
 * weir-upkeep looks after the DRAM tier. It makes room for promotions, removes expired objects and
 * writes behind. It also records the time. It may wait for weir-reclaim, as any set does, but
 * weir-reclaim never waits for it. */
#pragma once

#include "engine/maintenance/index_advice.h"
#include "engine/maintenance/rebuild.h"
#include "engine/maintenance/wear_notice.h"
#include "engine/maintenance/write_behind.h"
#include "engine/recovery/checkpoint.h"

struct maintenance {
    /* Set before the start. */
    struct write_path *write_path;
    struct checkpointer *checkpointer;
    struct rebuild *rebuild;
    uint64_t rebuild_bytes_per_second;
    struct index_advice index_advice;
    struct wear_notice wear_notice;

    /* These belong to weir-upkeep. */
    struct clock_stamp stamp; /* from just before one was last stored in the superblocks */
    struct write_behind write_behind;
    struct expiry_cursor expiry_cursor;

    pthread_t reclaim_thread;
    pthread_t upkeep_thread;
    bool has_reclaim_thread;
    bool has_upkeep_thread;

    /* All seq_cst. */
    atomic_bool released;
    atomic_bool stops_upkeep;
    atomic_bool stops_reclaim;
};

/* The threads touch nothing until they are released. */
int maintenance_start(struct maintenance *maintenance);
void maintenance_release(struct maintenance *maintenance);

/* Does at once, in the caller's thread, all that failed devices have left to do. */
int maintenance_rebuild_now(struct maintenance *maintenance);

/* Ends the threads that were started, and puts reclaim into inline mode. No other thread may be
 * using the cache. */
void maintenance_stop(struct maintenance *maintenance);
