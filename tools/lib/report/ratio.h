/* A ratio of two counts as the reports give it: 0 if the denominator is 0. */
#pragma once

#include <stdint.h>

static inline double ratio(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : 0;
}
