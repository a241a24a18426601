/* Keeps the mirror current: it reads the keys once, and then watches them. Whenever the watch ends,
 * it starts again by reading them, so it needs none of the history that etcd compacts.
 *
 * A watch can also stall without ending. Every reply has etcd's revision, so a mirror that stays
 * behind is noticed. But the revision also counts the writes of etcd's other users. So the node
 * first writes a key of its own, which a working watch will bring. */
#pragma once

#include "edge/cluster/etcd/mirror.h"

struct etcd_watch {
    bool wants_write; /* whoever writes a key clears it */

    struct mirror *mirror;
    struct transaction load;
    uint64_t loaded_revision;
    struct etcd_call stream;
    uint64_t missing_revision; /* one that etcd has reached and the mirror has not, or 0 */
    uint64_t missing_since_ns;
    bool has_asked_for_write;
};

void etcd_watch_init(struct etcd_watch *watch, struct gateway *gateway, struct mirror *mirror);
void etcd_watch_step(struct etcd_watch *watch);

/* Ends the watch. A later step reads the keys again. */
void etcd_watch_reset(struct etcd_watch *watch);
