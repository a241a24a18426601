/* The value of the key `map`. Nodes are given by their indexes in "nodes", and a bucket leaves out
 * the slots and the parity that there are too few members for.
 *
 *   {"format":1,"epoch":N,"version":N,
 *    "nodes":[{"id":"10.0.0.1:7001","capacity_bytes":N,"absent_since":SECONDS},...],
 *    "buckets":[{"slots":[0,2,1],"parity":3,"claims":[[NODE,SINCE],...]},...]} */
#pragma once

#include "edge/cluster/etcd/values.h"

void cluster_map_write(struct buffer *to, const struct cluster_map *map);

/* Accepts only a map that keeps all the rules in placement.h. Errors are as in values.h. */
int cluster_map_read(struct string_view text, struct cluster_map *map);
