/* What the admin listener shows of the cluster. */
#pragma once

#include "edge/cluster/coordinator.h"

/* X(counter, metric, help) */
#define CLUSTER_COUNTERS(X)                                                                        \
    X(CLUSTER_FORWARDED, "forwarded_requests", "requests that another node answered")              \
    X(CLUSTER_FAILOVERS, "failovers", "forwarded requests that the lead did not answer")           \
    X(CLUSTER_PASSED, "passed_requests", "requests sent to the origin because no holder served")   \
    X(CLUSTER_REPLICA_HITS, "replica_hits", "heads that the lead lacked and the other holder had") \
    X(CLUSTER_REJECTED, "rejected_objects", "responses that admission did not store")              \
    X(CLUSTER_RENEWALS, "renewals",                                                                \
      "hits that were fetched again because their replicas had aged")                              \
    X(CLUSTER_CHUNK_READS, "chunk_reads", "reads of a chunk, on any node, asked by this one")      \
    X(CLUSTER_HEDGED_READS, "hedged_reads", "reads of parity because a data chunk was late")       \
    X(CLUSTER_DECODES, "decodes", "reads that rebuilt a data chunk from parity")                   \
    X(CLUSTER_PARTIAL_MISSES, "partial_misses", "reads that found too few chunks")                 \
    X(CLUSTER_DAMAGED_CHUNKS, "damaged_chunks", "chunks that failed their checksum")               \
    X(CLUSTER_HOT_READS, "hot_reads", "reads that were served from decoded rows in DRAM")          \
    X(CLUSTER_LOST_WRITES, "lost_writes", "chunks and replicas that a peer did not store")         \
    X(CLUSTER_PEER_FAILURES, "peer_failures", "requests to peers that failed or timed out")

#define CLUSTER_COUNTER_ENUMERATOR(counter, metric, help) counter,

enum cluster_counter { CLUSTER_COUNTERS(CLUSTER_COUNTER_ENUMERATOR) CLUSTER_COUNTER_KINDS };

enum node_state {
    NODE_JOINING,  /* it has yet to catch up, or to be confirmed in its slots; it serves no hits */
    NODE_ACTIVE,   /* it is a member */
    NODE_ISOLATED, /* its lease is over, and it serves hits by the last map */
    NODE_PASSING,  /* its lease is over, and it serves no hits of its own */
};

struct cluster_report {
    char id[NODE_ID_BYTES];
    enum node_state state;
    bool reaches_etcd;
    uint64_t counters[CLUSTER_COUNTER_KINDS];
    struct coordinator_report coordinator;

    struct cluster_map map; /* has no nodes until the first one has come */
    uint64_t settled_version;
    bool is_silent[MAX_NODES]; /* by the map's index: this node's requests to it get no answer */
};

struct cluster;

/* Safe from any thread. */
void cluster_report(struct cluster *cluster, struct cluster_report *report);
