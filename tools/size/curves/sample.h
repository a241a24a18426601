/* A growing hash table of the keys whose hash is at most a threshold, which are a uniform sample of
 * all keys. If their number is limited, the threshold falls as keys arrive. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct sampling {
    double rate;       /* the initial rate: above 0, and 1 for every key */
    uint64_t max_keys; /* 0 for no limit */
};

/* An entry is the caller's struct, which begins with the hash. A pointer to one lasts until a key
 * is added or removed. */
struct sample {
    uint64_t threshold;
    uint64_t max_keys;
    size_t count;
    size_t slot_count;
    size_t entry_bytes;
    uint8_t *slots; /* linear probing; a free one has the hash 0 */
};

/* Call sample_destroy afterwards, also after a failure. */
int sample_init(struct sample *sample, struct sampling sampling, size_t entry_bytes);
void sample_destroy(struct sample *sample);

/* The share of all hashes that are at most `threshold`. */
static inline double threshold_rate(uint64_t threshold)
{
    return (double)threshold * 0x1p-64;
}

uint64_t threshold_for(double rate);

/* Returns the next lower threshold, which drops about one key in 32. */
static inline uint64_t threshold_lowered(uint64_t threshold)
{
    return threshold - threshold / 32 - 1;
}

static inline void sample_prefetch(const struct sample *sample, uint64_t hash)
{
    const uint8_t *home = sample->slots + (hash & (sample->slot_count - 1)) * sample->entry_bytes;

    __builtin_prefetch(home);
    __builtin_prefetch(home + 2 * sample->entry_bytes - 1);
}

/* NULL if absent. */
void *sample_find(const struct sample *sample, uint64_t hash);

/* Adds a key that is absent, zeroed but for its hash. Returns NULL, with a message, when out of
 * memory. */
void *sample_add(struct sample *sample, uint64_t hash);

void sample_remove(struct sample *sample, void *entry);

/* Walks the entries: `for (size_t at = 0; (entry = sample_next(sample, &at));)`. */
void *sample_next(const struct sample *sample, size_t *at);

/* Lowers the threshold until the limit holds, and calls `on_removal` for each entry that it
 * drops. */
void sample_keep_limit(struct sample *sample, void (*on_removal)(void *context, const void *entry),
                       void *context);
