/* Works out, from a node's report, what the admin listener shows of each member and of their
 * balance. */
#pragma once

#include "edge/cluster/report.h"

enum member_state {
    MEMBER_JOINING, /* not every member has confirmed the map yet */
    MEMBER_ACTIVE,
    MEMBER_SILENT, /* it has long owed this node an answer */
};

struct member_summary {
    const struct node *node; /* in the report */
    enum member_state state;
    uint64_t bytes_written;
    uint64_t purge_lag;

    /* The numbers of buckets in which it has each role. Its slots include those that lead. */
    unsigned leads;
    unsigned slots;
    unsigned parity;
};

struct cluster_summary {
    struct member_summary members[MAX_NODES];
    size_t member_count;
    const struct node *absent[MAX_NODES];
    size_t absent_count;

    /* Bytes written for each byte of capacity, the most over the least. It is NAN until every
     * member has written. */
    double write_imbalance;

    uint64_t purge_lag; /* the largest of any member */
};

void cluster_summarize(const struct cluster_report *report, struct cluster_summary *summary);

const char *node_state_name(enum node_state state);
const char *member_state_name(enum member_state state);
