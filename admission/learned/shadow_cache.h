/* The rival: a miniature simulation of admission=ghost eviction=fifo on a hashed sample of the
 * cache's own requests, in fixed memory. It tells whether the learned rule is doing better. */
#pragma once

#include "admission/admission.h"

/* Of the sampled keys, in objects or bytes as the configuration says. */
struct score {
    double our_misses;
    double rival_misses;
    double sets;
    double rival_turns; /* what it wrote, in capacities */
};

struct rival;

size_t rival_bytes(uint32_t places);

/* Returns NULL when out of memory. */
struct rival *rival_new(const struct admission_config *config, uint32_t places);
void rival_free(struct rival *rival);

/* Any thread. A race may miscount a request. A key that stays in both caches causes no writes. */
void rival_note_get(struct rival *rival, uint64_t hash);
void rival_note_miss(struct rival *rival, uint64_t hash);
void rival_note_set(struct rival *rival, uint64_t hash, uint64_t bytes, uint32_t ttl_seconds);
void rival_note_delete(struct rival *rival, uint64_t hash);

/* ---- One thread at a time ---- */

void rival_set_time(struct rival *rival, uint32_t now);

/* Returns the score since the last review, and fits the sample to objects of this size. */
struct score rival_review(struct rival *rival, double mean_bytes);
