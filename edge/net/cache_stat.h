/* Reads a cache's statistics and marks. The engine's calls fail only for a name or a number that
 * does not exist, and these then give 0. */
#pragma once

#include "engine/weir.h"

static inline uint64_t cache_stat(weir *cache, const char *name)
{
    uint64_t value = 0;

    (void)weir_stat(cache, name, &value);
    return value;
}

static inline uint64_t cache_mark(weir *cache, unsigned number)
{
    uint64_t mark = 0;

    (void)weir_mark(cache, number, &mark);
    return mark;
}
