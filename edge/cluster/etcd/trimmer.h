/* Deletes the oldest entries of the purge log, while this node is the oldest member. An entry stays
 * for as long as an absent node keeps its claims, unless the log grows beyond these limits. */
#pragma once

#include "edge/cluster/etcd/mirror.h"

enum { MAX_LOG_ENTRIES = 100000, MAX_LOG_BYTES = 256 * 1024 * 1024 };

/* Start with `{.mirror = mirror, .transaction.gateway = gateway}`. */
struct trimmer {
    const struct mirror *mirror;
    struct transaction transaction;
    bool is_deleting;           /* otherwise it reads the first entries */
    uint64_t next_page_entries; /* not 0 if more are to go at once */
    uint64_t due_ns;
};

void trimmer_step(struct trimmer *trimmer, bool is_oldest);
