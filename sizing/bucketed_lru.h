/* The LRU stack behind live.h, in 16 bytes a key. It knows a key's depth only to the group of keys
 * that were used at about the same time, which spares it all links and trees. Not thread-safe. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { LIVE_GROUPS = 48, LIVE_MAX_LEVEL = 31 };

/* At level L, one key in 2^L is sampled: those whose hash ends in L zeros. */
struct live_key {
    uint32_t tag; /* 0 in a free slot */
    uint32_t expiry;
    uint32_t bytes;
    uint32_t generation : 21; /* of its last use */
    uint32_t zeros : 5;
    uint32_t level : 5; /* the highest since its last use: it stands for 2^level keys */
    uint32_t awaits_fill : 1;
};

/* The sums are estimates for all keys. */
struct live_group {
    uint32_t first_generation;
    uint32_t last_epoch;
    double objects;
    double bytes;
};

/* Starts zeroed, but for the first three fields and a group_count of 1. */
struct live_stack {
    struct live_key *slots; /* linear probing */
    uint32_t slot_count;
    double capacity_bytes;

    uint32_t key_count; /* the caller keeps it below slot_count */
    unsigned level;
    uint32_t epoch; /* the caller's measure of age */
    uint32_t generation;
    unsigned group_count;
    struct live_group groups[LIVE_GROUPS]; /* newest first */
};

static inline uint32_t live_tag(uint64_t hash)
{
    return (uint32_t)(hash >> 32) | 1;
}

/* NULL if absent. A pointer lasts until a key is removed. */
struct live_key *live_stack_find(struct live_stack *stack, uint64_t hash);

/* Estimates the bytes of the key and of all that were used since. */
double live_stack_depth(const struct live_stack *stack, const struct live_key *key);

/* Puts a key on top, whether or not it was in the stack. */
struct live_key *live_stack_push(struct live_stack *stack, uint64_t hash, uint64_t bytes,
                                 uint32_t expiry);

void live_stack_remove(struct live_stack *stack, struct live_key *key);

/* Begins a new top group. */
void live_stack_divide(struct live_stack *stack);

/* Removes the keys that have expired, that the level no longer samples, that lie below
 * `depth_bytes` or that were last used more than `epochs` ago. */
void live_stack_sweep(struct live_stack *stack, uint32_t now, double depth_bytes, uint32_t epochs);

/* The sums over all groups. */
struct live_group live_stack_total(const struct live_stack *stack);
