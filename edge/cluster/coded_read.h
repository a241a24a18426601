/* Reads a few rows of a coded body, from this node's DRAM or else from the chunk holders.
 *
 * The data chunks are asked for first, since they need no decoding. Parity is asked for as soon as
 * one of them is known to be lacking, or when 1.2 times the first peer's delay has passed. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* As struct cluster_hooks describes `read`. */
void coded_read_start(struct cluster_hooks *hooks, struct coded_read *read);
