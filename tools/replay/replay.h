/* Runs a trace through the real engine, on the trace's clock. Each request ends before the next
 * begins, so that the result does not depend on how fast the device is. */
#pragma once

#include "tools/lib/cache/setup.h"
#include "tools/lib/trace/trace.h"

struct replay_statistic {
    const char *name;
    uint64_t value;
};

struct replay_result {
    uint64_t requests; /* gets */
    uint64_t misses;
    uint64_t requested_bytes; /* by the rows' sizes */
    uint64_t missed_bytes;
    uint64_t set_rows;
    uint64_t delete_rows;
    uint64_t oversized_values; /* not stored, being larger than max_value_bytes */
    uint64_t trace_seconds;
    double elapsed_seconds;
    bool stopped_early;

    /* The engine's, after the last request and a sync. What is still in DRAM is not written. */
    struct replay_statistic *statistics;
    size_t statistic_count;
};

/* Opens the cache, replays and closes it. `should_stop` is asked before each request.
 * -EILSEQ: a hit did not have the key's latest value.
 * Call replay_result_free afterwards, also after a failure. */
int replay_run(struct trace *trace, struct cache_setup *setup, bool (*should_stop)(void),
               struct replay_result *result);

void replay_result_free(struct replay_result *result);

/* One of the engine's statistics; 0 if it has none of that name. */
uint64_t replay_statistic(const struct replay_result *result, const char *name);
