/* A miss-ratio curve, gathered as a histogram of depths. A get's depth is the least size of a cache
 * in which it hits. */
#pragma once

#include <stddef.h>

#include "tools/size/curves/access.h"

#define CURVE_INFINITE_DISTANCE UINT64_MAX

/* The curve is exact at each size that has at most `precision_bits` significant bits, and at each
 * mark. Between those it is interpolated. */
struct curve_shape {
    unsigned precision_bits; /* 1 to 32 */
    const uint64_t *marks;   /* ascending; they outlive the curve */
    size_t mark_count;
};

struct curve;

/* Returns NULL when out of memory. */
struct curve *curve_new(struct curve_shape shape);

/* NULL is allowed. */
void curve_free(struct curve *curve);

/* Adds gets of one depth, which is at least 1, or CURVE_INFINITE_DISTANCE if they miss at every
 * size. */
int curve_add(struct curve *curve, uint64_t distance, struct amount gets);

/* Ends the adding. */
void curve_finish(struct curve *curve);

/* The gets that miss at a size. They never grow with it, even where estimates were negative. */
struct amount curve_misses(const struct curve *curve, uint64_t size);
