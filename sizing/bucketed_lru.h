/* An approximate LRU stack for online_mrc.h, in 16 bytes a key. Keys that were used at about the
 * same time form a group, and only the order of the groups is kept, so it needs no lists or trees.
 * Each new group gets the next generation number. Not thread-safe. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { LRU_GROUPS = 48, LRU_MAX_LEVEL = 31 };

/* At level L, one key in 2^L is sampled: those whose hash ends in L zeros. */
struct lru_key {
    uint32_t tag; /* 0 in a free slot */
    uint32_t expiry;
    uint32_t bytes;
    uint32_t generation : 21; /* when it was last used */
    uint32_t zeros : 5;
    uint32_t level : 5; /* the highest since its last use: it stands for 2^level keys */
    uint32_t awaits_fill : 1;
};

/* The sums are estimates for all keys. */
struct lru_group {
    uint32_t first_generation;
    uint32_t last_epoch;
    double objects;
    double bytes;
};

/* Zero it, then set the first three fields, and group_count to 1. */
struct bucketed_lru {
    struct lru_key *slots; /* linear probing */
    uint32_t slot_count;
    double capacity_bytes;

    uint32_t key_count; /* the caller keeps it below slot_count */
    unsigned level;
    uint32_t epoch; /* a coarse clock that the caller advances */
    uint32_t generation;
    unsigned group_count;
    struct lru_group groups[LRU_GROUPS]; /* newest first */
};

static inline uint32_t lru_tag(uint64_t hash)
{
    return (uint32_t)(hash >> 32) | 1;
}

/* NULL if absent. A pointer lasts until a key is removed. */
struct lru_key *bucketed_lru_find(struct bucketed_lru *stack, uint64_t hash);

/* Estimates the key's stack distance: its own bytes, and those of all keys used since. */
double bucketed_lru_distance(const struct bucketed_lru *stack, const struct lru_key *key);

/* Puts a key on top, whether or not it was in the stack. */
struct lru_key *bucketed_lru_push(struct bucketed_lru *stack, uint64_t hash, uint64_t bytes,
                                  uint32_t expiry);

void bucketed_lru_remove(struct bucketed_lru *stack, struct lru_key *key);

/* Begins a new top group. */
void bucketed_lru_start_group(struct bucketed_lru *stack);

/* Removes the keys that have expired, are no longer sampled at this level, are further than
 * `distance_bytes` from the top, or were last used more than `epochs` ago. */
void bucketed_lru_sweep(struct bucketed_lru *stack, uint32_t now, double distance_bytes,
                        uint32_t epochs);

/* Returns the sums over all groups. */
struct lru_group bucketed_lru_total(const struct bucketed_lru *stack);
