#include "bench/load/histogram.h"

#include <math.h>
#include <stddef.h>

enum { GROUP_BUCKETS = 1 << HISTOGRAM_PRECISION_BITS };

void moments_add(struct moments *moments, uint64_t sample)
{
    double value = (double)(int64_t)sample;

    if (sample < moments->min || !moments->count)
        moments->min = sample;
    if (sample > moments->max)
        moments->max = sample;
    moments->count++;
    moments->sum += value;
    moments->sum_of_squares += value * value;
}

double moments_mean(const struct moments *moments)
{
    return moments->count ? moments->sum / (double)moments->count : 0;
}

double moments_deviation(const struct moments *moments)
{
    double squares = moments->sum_of_squares - moments->sum * moments_mean(moments);

    return moments->count > 1 && squares > 0 ? sqrt(squares / (double)(moments->count - 1)) : 0;
}

/* The first two groups hold one value a bucket; each later group's buckets are twice as wide. */
static size_t bucket_of(uint64_t value)
{
    if (value >> HISTOGRAM_VALUE_BITS)
        return HISTOGRAM_BUCKETS - 1;

    unsigned shift =
        63 - HISTOGRAM_PRECISION_BITS - (unsigned)__builtin_clzll(value | GROUP_BUCKETS);
    return (size_t)shift * GROUP_BUCKETS + (value >> shift);
}

static uint64_t middle_of(size_t bucket)
{
    if (bucket < 2 * GROUP_BUCKETS)
        return bucket;

    size_t shift = bucket / GROUP_BUCKETS - 1;
    return (2 * (bucket - shift * GROUP_BUCKETS) + 1) << (shift - 1);
}

void histogram_add(struct histogram *histogram, uint64_t nanoseconds)
{
    moments_add(&histogram->moments, nanoseconds);
    histogram->buckets[bucket_of(nanoseconds)]++;
}

void histogram_merge(struct histogram *into, const struct histogram *from)
{
    if (!from->moments.count)
        return;

    if (from->moments.min < into->moments.min || !into->moments.count)
        into->moments.min = from->moments.min;
    if (from->moments.max > into->moments.max)
        into->moments.max = from->moments.max;
    into->moments.count += from->moments.count;
    into->moments.sum += from->moments.sum;
    into->moments.sum_of_squares += from->moments.sum_of_squares;
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        into->buckets[i] += from->buckets[i];
}

uint64_t histogram_percentile(const struct histogram *histogram, double percent)
{
    const struct moments *moments = &histogram->moments;
    double wanted = (double)moments->count * percent / 100;
    uint64_t seen = 0;

    for (size_t bucket = 0; bucket < HISTOGRAM_BUCKETS - 1; bucket++) {
        seen += histogram->buckets[bucket];
        if (seen == moments->count && percent >= 100)
            break;
        if (seen && (double)seen >= wanted) {
            uint64_t value = middle_of(bucket);
            value = value < moments->min ? moments->min : value;
            return value > moments->max ? moments->max : value;
        }
    }
    return moments->max;
}

uint64_t histogram_count_below(const struct histogram *histogram, uint64_t nanoseconds)
{
    size_t end = bucket_of(nanoseconds);
    uint64_t count = 0;

    for (size_t bucket = 0; bucket < end; bucket++)
        count += histogram->buckets[bucket];
    return count;
}
