/* A miss-ratio curve, built from a histogram of stack distances. A get's stack distance is the
 * smallest cache size at which it hits. */
#pragma once

#include <stddef.h>

#include "tools/size/curves/access.h"

#define CURVE_INFINITE_DISTANCE UINT64_MAX

/* The curve is exact at each size that has at most `precision_bits` significant bits, and at each
 * size listed in `marks`. Between those it is interpolated. */
struct curve_shape {
    unsigned precision_bits; /* 1 to 32 */
    const uint64_t *marks;   /* ascending; the array must outlive the curve */
    size_t mark_count;
};

struct curve;

/* Returns NULL when out of memory. */
struct curve *curve_new(struct curve_shape shape);

/* NULL is allowed. */
void curve_free(struct curve *curve);

/* Adds gets at one distance, which is at least 1, or CURVE_INFINITE_DISTANCE if they miss at every
 * size. */
int curve_add(struct curve *curve, uint64_t distance, struct amount gets);

/* Call this after the last curve_add, and before curve_misses. */
void curve_finish(struct curve *curve);

/* Returns the gets that miss at a size. The result never grows with the size, even if an estimator
 * added negative amounts. */
struct amount curve_misses(const struct curve *curve, uint64_t size);
