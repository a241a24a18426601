/* Generates the operations of one thread of a job. The same thread_config always gives the same
 * operations.
 *
 * An object is identified by a block's number and its size. Size and TTL are derived from the
 * number, so they never change, and jobs with the same `bs` work on the same objects. */
#pragma once

#include <stddef.h>

#include "bench/job/job.h"
#include "bench/load/key_distribution.h"

/* Which job a thread runs, and what seeds its random numbers. */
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

/* The blocks that one direction (read, write or trim) works on. */
struct block_range {
    uint64_t first_block; /* of the job's region */
    uint64_t zone_block;  /* where the current zone begins in the region */
    uint64_t blocks;      /* of a zone, or of the region if the job has no zones */
    uint64_t block_bytes; /* the mean */
    uint64_t stride;      /* from one sequential block to the next, modulo the blocks */
    uint64_t next_block;
    uint64_t run_left; /* of rw=rand...:N */
    struct key_distribution distribution;
};

/* fio's random map: a random order that visits each block once. */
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
    uint64_t zone_offset;      /* in the region */
    uint64_t zone_transferred; /* bytes, in the current zone */
    struct operation trimmed;  /* in trimwrite, what is to be written next */
    bool has_pending_write;

    bool is_limited;
    uint64_t loops_left;
    uint64_t bytes_left; /* in this loop, like operations_left */
    uint64_t operations_left;
};

/* The generator has no end until generator_limit. */
void generator_init(struct generator *generator, struct thread_config thread_config);

/* From now on, ends as io_size, number_ios and loops say, unless the job is time_based. */
void generator_limit(struct generator *generator);

/* Chooses the next operation's direction, by the job's `rw` mode and read share. */
enum direction generator_direction(struct generator *generator);

/* False at the end. In a mixed job, `direction` may be either of the two. */
bool generator_next(struct generator *generator, enum direction direction,
                    struct operation *operation);

/* Skips reads, and gives the next write or trim. Returns false at the end. The job must have writes
 * or trims. */
bool generator_next_change(struct generator *generator, struct operation *operation);
