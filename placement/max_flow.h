/* The maximum flow from buckets to the members that may hold their parity. An edge from a bucket to
 * a member has the capacity of the bucket's whole supply. */
#pragma once

#include "placement/placement.h"

struct flow_network {
    size_t bucket_count;
    size_t member_count;
    uint32_t supply[BUCKETS];   /* from the source to each bucket */
    uint32_t room[MAX_MEMBERS]; /* from each member to the sink */
    bool has_edge[BUCKETS][MAX_MEMBERS];
    uint32_t flow[BUCKETS][MAX_MEMBERS];
};

/* Sets `flow`, and leaves in `supply` and `room` what it did not use. */
void max_flow(struct flow_network *network);
