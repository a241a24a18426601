/* A cache as an array that is searched from end to end: slow, and plainly what each policy's paper
 * says. It has sets, deletes, sizes and proactive expiry. */
#pragma once

#include "tools/sim/sim.h"

enum { PLAIN_CACHE_MOST_OBJECTS = 512 };

struct plain_object {
    uint64_t key;
    uint64_t weight;
    uint64_t expiry;
    uint64_t uses;
    uint64_t last_use;
    uint64_t next_use;
    bool is_in_main;
};

/* Oldest first. */
struct plain_list {
    struct plain_object at[PLAIN_CACHE_MOST_OBJECTS];
    size_t count;
};

/* Starts zeroed but for `setup`: fifo, lru, clock, sieve, lfu, s3fifo or belady. */
struct plain_cache {
    struct sim_setup setup;
    struct plain_list objects;
    struct plain_list ghosts;
    size_t hand;
    uint64_t clock;
};

/* Returns whether the key was there. */
bool plain_cache_serve(struct plain_cache *cache, const struct sim_request *request);
