/* A model of Weir, one object at a time: the DRAM FIFO with its copies of hot objects, and a log of
 * segments with its TTL buckets, on flash or in DRAM. The decisions are the engine's own, from
 * admission/ and eviction/. It has no keys, headers, journal or parity, and its index is never
 * full. */
#pragma once

#include "admission/admission.h"
#include "eviction/policy.h"
#include "tools/sim/sim_model.h"

struct hybrid_config {
    struct admission_config admission; /* its capacity_bytes are the log's */
    const struct policy_type *policy;
    uint64_t fifo_bytes;
    uint32_t segment_bytes;
    uint32_t record_bytes; /* a larger object is cut into pieces; at most segment_bytes */
    uint32_t object_bytes; /* what every object takes; 0 for its own size */
    uint64_t seed;         /* stands for the secret under which keys are hashed */
};

struct hybrid;

/* A cache of about the proportions that the engine would choose. The caller adds `policy` and
 * `admission.rule`. */
struct hybrid_config hybrid_shape(uint64_t log_bytes, uint64_t fifo_bytes, bool on_flash);

int hybrid_new(const struct hybrid_config *config, struct hybrid **result);
void hybrid_free(struct hybrid *hybrid);

/* Adds to `counts`, which is the same in every call. */
int hybrid_run(struct hybrid *hybrid, const struct sim_request *requests, size_t count,
               struct sim_counts *counts);

/* How many objects it holds. */
uint64_t hybrid_objects(const struct hybrid *hybrid);

/* For the simulator's table. A row's preset, and then its parameter, are settings separated by
 * colons; see docs/internals/admission.md. */
extern const struct sim_model hybrid_model;
