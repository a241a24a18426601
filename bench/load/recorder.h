/* Records one thread's operations in its thread_stats while it runs. */
#pragma once

#include <stdatomic.h>
#include <sys/resource.h>

#include "bench/engines/driver.h"
#include "bench/load/thread_stats.h"

/* Totals since the thread began, warm-up included, which the main thread reads for the status line
 * and the timeline. Only the owning thread writes them. Relaxed: readers need no order among
 * them. */
struct live_counts {
    _Atomic uint64_t operations;
    _Atomic uint64_t bytes;
    _Atomic uint64_t gets;
    _Atomic uint64_t hits;
    _Atomic uint64_t set_bytes;
};

struct recorder {
    struct thread_stats *stats;
    struct live_counts *live;
    uint64_t start_ns;
    struct rusage start_usage;

    /* Where the last sample of the rates ended. */
    uint64_t sample_ns;
    uint64_t sample_bytes[DIRECTIONS];
    uint64_t sample_operations[DIRECTIONS];
};

/* Clears the statistics, so calling it again discards a warm-up. */
void recorder_start(struct recorder *recorder, struct thread_stats *stats,
                    struct live_counts *live);
void recorder_stop(struct recorder *recorder);

void recorder_issued(struct recorder *recorder, unsigned in_flight);
void recorder_completed(struct recorder *recorder, const struct request *request, uint64_t start_ns,
                        uint64_t end_ns);
void recorder_filled(struct recorder *recorder, const struct request *request);
