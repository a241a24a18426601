/* A node's link to etcd, on a thread of its own. It keeps the node's lease, follows the members and
 * the map, and applies the purge log in order. On the oldest member it also publishes the map.
 * Callbacks run on a second thread, so that a slow disk does not cost the node its lease.
 *
 * Every call is safe from any thread, and none waits for etcd but coordinator_stop. */
#pragma once

#include "edge/cluster/coordinator_types.h"

struct coordinator;

/* It succeeds while etcd cannot be reached, and goes on trying. */
int coordinator_start(const struct coordinator_setup *setup, struct coordinator **coordinator);

/* Begins to leave: the lease counts as over at once, and is then revoked. Once this returns
 * true, no callback runs and the cache is not used. Repeat it until then, which takes at most about
 * a second, or until a callback that is running returns. Purges can still be logged afterwards, for
 * the requests that the node has yet to finish. */
bool coordinator_leave(struct coordinator *coordinator);

/* Leaves, gives etcd a second to take the purges that wait, answers them all, and frees the
 * coordinator. NULL is allowed. */
void coordinator_stop(struct coordinator *coordinator);

/* ---- The lease ---- */

/* Until this time, no purge can be confirmed by all members without this node's having applied it.
 * It is 0 until the node has first registered and caught up with the purge log and the map. After
 * a lapse it moves only once the node has done both again. This takes no lock. */
uint64_t coordinator_lease_end_ns(const struct coordinator *coordinator);

/* Whether etcd answered the last request. This takes no lock. */
bool coordinator_reaches_etcd(const struct coordinator *coordinator);

/* The revision of the last purge that the node has applied, or 0. Members that have caught up have
 * the same. This takes no lock. */
uint64_t coordinator_last_purge(const struct coordinator *coordinator);

/* ---- Purges ---- */

/* `done` follows within about CONFIRM_MS or INVALIDATION_CONFIRM_MS of etcd's answer, or LEASE_MS
 * without one. A purge is refused if it is larger than MAX_PURGE_BYTES, or if MAX_WAITING_PURGES
 * wait to be logged. */
void coordinator_log_purge(struct coordinator *coordinator, struct logged_purge *purge);

/* ---- Reports ---- */

struct member_report {
    char id[NODE_ID_BYTES];
    uint64_t bytes_written; /* as it last reported, about once a second */
    uint64_t purge_lag;     /* logged purges that it has yet to confirm */
};

struct coordinator_report {
    char publisher[NODE_ID_BYTES]; /* the oldest member */
    uint64_t purges_applied;       /* by this process */
    uint64_t etcd_failures;
    char etcd_error[256]; /* of the last failure, while etcd is not reached */
    size_t member_count;
    struct member_report members[MAX_MEMBERS];
};

void coordinator_report(struct coordinator *coordinator, struct coordinator_report *report);
