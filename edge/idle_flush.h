/* Keeps a young cache warm through a crash. Until it first evicts, all that is in DRAM is bound for
 * flash anyway, so sending it early costs next to no writes. That is done when stores pause, and at
 * least once a minute. */
#pragma once

#include "edge/workers/worker.h"

struct idle_flush {
    weir *cache;
    struct worker *worker;
    struct timer timer;
    struct blocking_job job;
    uint64_t seen_sets;
    uint64_t flushed_sets;
    uint64_t next_ms; /* no flush begins before */
    uint64_t overdue_ms;
};

/* `warmth` starts as {0}, and must last until the worker has settled. */
void idle_flush_start(struct idle_flush *idle_flush, weir *cache, struct worker *worker);
void idle_flush_stop(struct idle_flush *idle_flush);
