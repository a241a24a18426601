/* A simulated cluster of edge servers, which places and admits objects with the server's own code.
 * Each server is a FIFO log, and a loss is known to all at once. */
#pragma once

#include "placement/placement.h"
#include "tools/sim/sim_types.h"

/* As in the server: a longer body is stored apart from its head, in chunks. */
enum { SIM_SMALL_BODY_BYTES = 128 * 1024 };

struct sim_cluster;

/* `capacity_bytes` is that of all servers together. Without `filters`, every miss is admitted. */
int sim_cluster_new(const struct sim_cluster_setup *setup, uint64_t capacity_bytes, bool filters,
                    struct sim_cluster **cluster);

/* NULL is allowed. */
void sim_cluster_free(struct sim_cluster *cluster);

unsigned sim_cluster_bucket(uint64_t key);

/* Adds to the counts of gets, sets and writes. */
int sim_cluster_serve(struct sim_cluster *cluster, const struct sim_request *request,
                      struct sim_counts *counts);

/* Loses the servers that the setup names, and marks the buckets for which they were holders. */
void sim_cluster_lose(struct sim_cluster *cluster, bool is_affected[BUCKETS]);

/* Sets the most and the least that any one of the remaining servers has written. */
void sim_cluster_count_balance(const struct sim_cluster *cluster, struct sim_counts *counts);
