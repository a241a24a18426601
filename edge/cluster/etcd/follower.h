/* Brings the node up to the mirror: the purges that it has not applied, in order, and then the map.
 * It does so whether or not the node is registered.
 *
 * If the node cannot know what it has missed, it purges everything. That includes a cache in whose
 * place another has served under the same id, since purges that go straight to a node are not
 * logged. If it is etcd that has lost purges, other nodes may have missed them without knowing. So
 * the follower then starts the log anew, which makes every node purge everything. */
#pragma once

#include "edge/cluster/etcd/applier.h"
#include "edge/cluster/etcd/mirror.h"

struct follower {
    uint64_t process; /* random */
    struct log_position position;
    struct confirmation applied;
    uint64_t purges_applied;
    struct node_load load;
    char error[256]; /* why the callbacks are failing, or empty */

    const struct coordinator_setup *setup;
    struct mirror *mirror;
    struct applier applier;
    struct transaction page;
    unsigned page_entries;
    uint64_t page_loads; /* the mirror's `loads` when the page was asked for */
    struct transaction new_log;
    const char *why_new_log;

    /* A state of the mirror: the one that the node has reached, and the one that the running batch
     * will reach. */
    struct mirror_state {
        uint64_t loads;
        uint64_t revision;
    } reached, pending;

    uint64_t used_map_revision;
    uint64_t used_settled_version;
    uint64_t retry_ns;
    uint64_t load_due_ns;
};

/* `follower` is zeroed. `wake_fd` is as for the applier. */
int follower_open(struct follower *follower, struct gateway *gateway, struct mirror *mirror,
                  int wake_fd);

/* Its applier must not be busy. */
void follower_close(struct follower *follower);

void follower_step(struct follower *follower);

/* A revision of the current mirror, up to which the node has applied everything; or 0. */
uint64_t follower_revision(const struct follower *follower);
