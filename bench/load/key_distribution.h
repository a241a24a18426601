/* Picks blocks at random, by a job's random_distribution. Set-up takes constant time and memory.
 * Which blocks are popular depends only on the number of blocks, so jobs over the same region share
 * their hot keys, as the clients of a cache do. */
#pragma once

#include "bench/job/job.h"
#include "bench/load/rng.h"
#include "bench/load/shuffle.h"

struct key_distribution {
    const struct skew *skew;
    uint64_t blocks;
    double blocks_per_zone_unit;
    struct shuffle scatter; /* from rank to block */
    uint64_t rotation;

    double pareto_exponent;
    double zipf_low_area;
    double zipf_high_area;
    double zipf_sure_distance;
};

/* `skew` must outlive the distribution. */
void key_distribution_init(struct key_distribution *distribution, const struct skew *skew,
                           uint64_t blocks, uint64_t block_bytes);

/* From 0 to blocks - 1. */
uint64_t key_distribution_next(const struct key_distribution *distribution, struct rng *rng);

/* The part of a split that a fraction in [0, 1) falls into. */
unsigned split_choose_part(const struct split *split, double fraction);
