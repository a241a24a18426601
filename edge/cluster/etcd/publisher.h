/* Publishes the map, by compare-and-swap, while this node is the oldest member. Every node feeds
 * its balancer, so that the next publisher knows the load too. */
#pragma once

#include "edge/cluster/etcd/mirror.h"

struct publisher {
    struct mirror *mirror;
    struct transaction write;
    struct balancer *balancer;
    bool is_plan_due;
    uint64_t balance_due_ns;
    uint64_t pause_end_ns;

    /* What the map was last compared with. */
    uint64_t checked_member_changes;
    uint64_t checked_map_revision;
    uint64_t check_due_ns;
};

int publisher_open(struct publisher *publisher, struct gateway *gateway, struct mirror *mirror);
void publisher_close(struct publisher *publisher);

void publisher_step(struct publisher *publisher, bool is_oldest);
