/* Registers the node, writes its confirmations and its load, and decides until when it may serve.
 *
 * A purge is confirmed only by all who were registered when it was logged. So a node may serve
 * while its registration is certain to last, once it has applied all that was logged before it
 * registered. It also catches up before it registers, so that nobody waits for that. */
#pragma once

#include "edge/cluster/etcd/follower.h"
#include "edge/cluster/etcd/lease.h"
#include "edge/cluster/etcd/watch.h"

struct membership {
    bool is_joined;
    uint64_t end_ns; /* as coordinator_lease_end_ns */

    /* When a node loses its lease, the others may have lost theirs too, and be serving without
     * etcd. Until `grace_end_ns`, purges also wait for the members of the last map that it had. */
    uint64_t grace_end_ns;
    uint64_t grace_revision; /* the mirror's when the node regained etcd */
    size_t former_count;
    struct former_member {
        char id[NODE_ID_BYTES];
        bool has_returned;
    } former[MAX_MEMBERS];
    uint64_t former_map_revision;

    const struct coordinator_setup *setup;
    struct etcd_lease *lease;
    struct etcd_watch *watch;
    const struct follower *follower;
    struct transaction write;

    uint64_t registered_lease;   /* the last under which it has seen itself registered */
    uint64_t confirmed_revision; /* the follower's revision when etcd last had its confirmation */
    uint64_t sent_revision;      /* what that becomes if the running write succeeds */
    uint64_t mirror_loads;
    bool is_failure_noted;
    bool is_refusal_noted;
};

void membership_init(struct membership *membership, struct etcd_lease *lease,
                     struct etcd_watch *watch, const struct follower *follower);
void membership_step(struct membership *membership);

/* The node's own registration under its present lease, or NULL. The mirror must be current. */
const struct registration *membership_registration(const struct membership *membership);

/* Whether every node that may still serve what was purged at `revision` has confirmed the purge.
 * If not, and `ids` is not NULL, it gets theirs. */
bool membership_has_confirmed(const struct membership *membership, uint64_t revision, char *ids,
                              size_t ids_size);
