/* Decides whether a node whose lease is over may go on serving, for cluster_isolated=serve.
 *
 * If etcd is gone for all, no purge can be confirmed behind the node's back. If only this node is
 * cut off, one can. So the node asks the members of its last map, and goes on for a short while if
 * more than half of them, itself included, are without etcd, and none that answers has it. Once any
 * has known of a later purge or map, the node serves no more until it has a new lease. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* It starts as zeroes, and belongs to one worker. */
struct isolation_poll {
    struct cluster_worker *worker;
    uint64_t started_ns;
    unsigned pending;
    unsigned members;
    unsigned isolated;
    bool has_met_etcd_user;
    uint64_t outdated_lease_ns; /* the end of the lease under which it was found to be behind */
};

/* Begins a poll if one is due. To be called several times a second. */
void isolation_poll_check(struct isolation_poll *poll, struct cluster_worker *worker);
