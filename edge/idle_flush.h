/* Flushes DRAM to flash while the cache is still filling, so that a crash loses little. Until the
 * first eviction, admission accepts everything anyway, so writing it early costs almost no extra
 * writes. A flush happens when stores pause, and at least once a minute. */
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

/* `idle_flush` starts as {0}, and must last until the worker is idle. */
void idle_flush_start(struct idle_flush *idle_flush, weir *cache, struct worker *worker);
void idle_flush_stop(struct idle_flush *idle_flush);
