/* Upkeep: the thread that does what must happen even while nobody calls. It frees expired segments,
 * makes room for hot copies, keeps the journal bounded, records the time, and reacts to devices
 * that fail. */
#pragma once

#include "engine/maintenance/rebuild.h"
#include "engine/recovery/checkpoint.h"
#include "engine/write/insert.h"

struct maintenance {
    /* Set before the start. */
    struct write_path *write_path;
    struct checkpointer *checkpointer;
    struct rebuild *rebuild;
    uint64_t rebuild_bytes_per_second;

    struct clock_stamp stamp; /* from just before upkeep last had one stored, or the open did */
    pthread_t thread;
    bool running;
    atomic_bool released; /* seq_cst */
    atomic_bool stopping; /* seq_cst */
};

/* The thread touches nothing until it is released. */
int maintenance_start(struct maintenance *maintenance);
void maintenance_release(struct maintenance *maintenance);

/* Does at once, in the caller's thread, all that failed devices have left to do. */
int maintenance_rebuild_now(struct maintenance *maintenance);

/* Does nothing if it never started. */
void maintenance_stop(struct maintenance *maintenance);
