/* A histogram of durations, with the buckets that /metrics reports. It starts as {0}. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

#include "base/single_writer_counter.h"

/* The last bucket has no upper bound. */
enum { HISTOGRAM_BUCKETS = 16 };

static const uint64_t histogram_bounds_us[HISTOGRAM_BUCKETS - 1] = {
    100,   250,    500,    1000,   2500,    5000,    10000,   25000,
    50000, 100000, 250000, 500000, 1000000, 2500000, 10000000};

/* Any thread may read it. All are relaxed. */
struct histogram {
    _Atomic uint64_t sum_us;
    _Atomic uint64_t counts[HISTOGRAM_BUCKETS]; /* not cumulative */
};

static inline size_t histogram_bucket(uint64_t duration_us)
{
    size_t bucket = 0;

    while (bucket < HISTOGRAM_BUCKETS - 1 && duration_us > histogram_bounds_us[bucket])
        bucket++;
    return bucket;
}

/* Only one thread at a time may add to a histogram. */
static inline void histogram_add(struct histogram *histogram, uint64_t duration_us)
{
    single_writer_add(&histogram->counts[histogram_bucket(duration_us)], 1);
    single_writer_add(&histogram->sum_us, duration_us);
}
