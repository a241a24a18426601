/* A log-linear histogram of latencies, whose buckets are at most 1/64 of their value wide. The
 * count, minimum, maximum, mean and deviation are exact. It starts as all zeros. */
#pragma once

#include <stdint.h>

enum {
    HISTOGRAM_PRECISION_BITS = 6,
    HISTOGRAM_VALUE_BITS = 42, /* 73 minutes; anything longer joins the last bucket */
    HISTOGRAM_BUCKETS = (HISTOGRAM_VALUE_BITS - HISTOGRAM_PRECISION_BITS + 1)
                        << HISTOGRAM_PRECISION_BITS,
};

/* A summary of samples, which starts as all zeros. */
struct moments {
    uint64_t count;
    uint64_t min;
    uint64_t max;
    double sum;
    double sum_of_squares;
};

struct histogram {
    struct moments moments;
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

void moments_add(struct moments *moments, uint64_t sample);

/* Both are 0 for too few samples. */
double moments_mean(const struct moments *moments);
double moments_deviation(const struct moments *moments);

void histogram_add(struct histogram *histogram, uint64_t nanoseconds);
void histogram_merge(struct histogram *into, const struct histogram *from);

/* The latency that `percent` of the samples do not exceed; 0 with no samples. */
uint64_t histogram_percentile(const struct histogram *histogram, double percent);

/* How many samples lie in the buckets below that of `nanoseconds`. */
uint64_t histogram_count_below(const struct histogram *histogram, uint64_t nanoseconds);
