/* A model of Weir, one object at a time: the DRAM tier, and a log of segments with its TTL buckets,
 * on flash or in DRAM. The decisions are the engine's own, from dram/policy.h, admission/ and
 * eviction/. The model has no keys, headers, journal or parity, and its index is never full. */
#pragma once

#include "tools/sim/hybrid_config.h"
#include "tools/sim/sim_model.h"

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
