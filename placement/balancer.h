/* Moves parity so that every member writes in proportion to its capacity. All logs then turn over
 * at one rate, and the chunks of one object are evicted at about the same time. */
#pragma once

#include "placement/placement.h"

/* The bytes of the objects that were admitted in each bucket, each counted once. */
struct write_load {
    uint64_t replicated[BUCKETS]; /* heads and small bodies */
    uint64_t coded[BUCKETS];      /* large bodies */
};

struct balancer;

/* Returns NULL when out of memory. */
struct balancer *balancer_new(void);
void balancer_free(struct balancer *balancer);

/* Takes the load that was written under `placement` since the last call. Returns whether it is time
 * for balancer_plan. */
bool balancer_add(struct balancer *balancer, const struct placement *placement,
                  const struct write_load *load);

/* Chooses each bucket's parity holder, by a maximum flow. Also call it after each placement_update
 * that changes something. Returns whether any parity has moved. */
bool balancer_plan(struct balancer *balancer, struct placement *placement);
