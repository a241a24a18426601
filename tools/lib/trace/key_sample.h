/* A key_map that can be bounded. At its bound it forgets the keys with the highest ids, and keeps
 * no more of them, so a sample of the lowest ids stays exact. */
#pragma once

#include <stdbool.h>

#include "tools/lib/trace/key_map.h"

/* Starts zeroed. */
struct key_sample {
    struct key_map map;
    size_t max_keys;        /* 0: no bound */
    uint64_t forgotten_ids; /* so many of the highest ids are not kept */
};

static inline bool key_sample_keeps(const struct key_sample *sample, uint64_t key_id)
{
    return key_id <= ~sample->forgotten_ids;
}

static inline double key_sample_percent(const struct key_sample *sample)
{
    return 100 * (double)~sample->forgotten_ids / 0x1p64;
}

/* Does nothing for a key that is not kept. */
int key_sample_put(struct key_sample *sample, uint64_t key_id, uint64_t value);
