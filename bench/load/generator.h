/* The operations of one thread of a job. The same seat gives the same operations.
 *
 * An object is a block's number together with its size. Size and TTL follow from the number, so an
 * object keeps them for life, and jobs with the same `bs` work on the same objects. */
#pragma once

#include <stddef.h>

#include "bench/job/job.h"
#include "bench/load/key_distribution.h"

/* One thread of a job. */
struct thread_config {
    const struct job *job;
    uint64_t clone;
    size_t thread; /* counts through the job file, and keeps threads' random numbers apart */
    uint64_t seed;
};

#define GENERATOR_NO_OFFSET UINT64_MAX

struct operation {
    enum direction direction;
    uint32_t ttl_seconds;
    uint64_t object; /* unique among objects; the top two bits are free for the caller */
    uint64_t value_bytes;
    uint64_t offset; /* where fio would have the block; a one-hit wonder has none */
};

/* The blocks of one direction. */
struct block_range {
    uint64_t first_block;
    uint64_t blocks;
    uint64_t block_bytes; /* the mean */
    uint64_t stride;      /* from one sequential block to the next, modulo the blocks */
    uint64_t next_block;
    uint64_t run_left; /* of rw=rand...:N */
    struct key_distribution distribution;
};

/* An order in which each block has one turn. */
struct random_map {
    struct shuffle order;
    uint64_t position;
};

struct generator {
    const struct job *job;
    struct rng rng;
    struct block_range ranges[DIRECTIONS];
    struct random_map maps[DIRECTIONS];
    uint64_t next_wonder;
    struct operation trimmed; /* in trimwrite, what is to be written next */
    bool has_pending_write;

    bool is_limited;
    uint64_t loops_left;
    uint64_t bytes_left; /* in this loop, as is the next */
    uint64_t operations_left;
};

/* The generator has no end until generator_limit. */
void generator_init(struct generator *generator, struct thread_config thread_config);

/* From now on, ends as io_size, number_ios and loops say, unless the job is time_based. */
void generator_limit(struct generator *generator);

/* The direction that the job's mode and mix choose for the next operation. */
enum direction generator_direction(struct generator *generator);

/* False at the end. In a mixed job, `direction` may be either of the two. */
bool generator_next(struct generator *generator, enum direction direction,
                    struct operation *operation);

/* Passes over reads, to the next write or trim. False at the end. The job must have one. */
bool generator_next_change(struct generator *generator, struct operation *operation);
