/* Gets a lease from etcd and renews it, and gets another when it is gone. These calls also show
 * whether etcd answers, so they go on while the node is not registered. */
#pragma once

#include "edge/cluster/etcd/gateway.h"

/* Start with `{.gateway = gateway}`. */
struct etcd_lease {
    uint64_t id;     /* 0 while there is none */
    uint64_t end_ns; /* etcd will not end it before this */

    struct gateway *gateway;
    struct etcd_call call;
    uint64_t renew_ns;
    uint64_t unwanted_id; /* to be revoked before anything else */
    bool is_last;
};

void etcd_lease_step(struct etcd_lease *lease);

/* Gives up the lease, which deletes the node's keys. Unless it `is_last`, another follows. */
void etcd_lease_revoke(struct etcd_lease *lease, bool is_last);
