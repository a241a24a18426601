#include "edge/cluster/isolation.h"

#include "base/clock.h"

/* A result counts from the poll's start, and outlasts the next poll even if a peer is silent. It
 * ends before a member that regains etcd stops waiting for this node's confirmations. */
enum { POLL_MS = 500, PATIENCE_MS = 1000, RESULT_MS = 2000 };

_Static_assert(POLL_MS + PATIENCE_MS < RESULT_MS && RESULT_MS < (int)LEASE_MS, "see above");

static uint64_t lease_end_ns(const struct isolation_poll *poll)
{
    return coordinator_lease_end_ns(poll->worker->shared->local_node.coordinator);
}

static bool is_cut_off(const struct isolation_poll *poll)
{
    return poll->has_met_etcd_user || poll->outdated_lease_ns == lease_end_ns(poll);
}

static void end_wait(struct isolation_poll *poll)
{
    struct local_node *local_node = &poll->worker->shared->local_node;

    poll->pending--;
    if (is_cut_off(poll))
        local_node->isolated_until_ns = 0;
    else if (!poll->pending && 2 * poll->isolated > poll->members)
        local_node->isolated_until_ns = poll->started_ns + RESULT_MS * NS_PER_MS;
}

static bool is_ahead(const struct peer_reply *peer, const struct peer_reply *own)
{
    return peer->map_epoch &&
           (peer->map_epoch != own->map_epoch || peer->map_version > own->map_version ||
            peer->last_purge > own->last_purge);
}

static void on_status(void *context, unsigned status, struct chunk *body)
{
    struct isolation_poll *poll = context;
    struct local_node *local_node = &poll->worker->shared->local_node;
    struct peer_reply own = local_node_describe(local_node, cluster_view(poll->worker));
    struct peer_reply reply;

    (void)status;
    if (peer_reply_read(&reply, body)) {
        poll->isolated += !reply.reaches_etcd;
        poll->has_met_etcd_user |= reply.reaches_etcd;
        if (is_ahead(&reply, &own))
            poll->outdated_lease_ns = lease_end_ns(poll);
    }
    entry_release(&reply.entry);
    end_wait(poll);
}

/* Polls begin before the lease is over, so that serving need not pause. */
static bool is_due(const struct isolation_poll *poll, const struct local_node *local_node,
                   uint64_t now_ns)
{
    uint64_t end_ns = coordinator_lease_end_ns(local_node->coordinator);

    return !poll->pending && now_ns >= poll->started_ns + POLL_MS * NS_PER_MS && end_ns &&
           now_ns + RESULT_MS * NS_PER_MS > end_ns &&
           !coordinator_reaches_etcd(local_node->coordinator);
}

void isolation_poll_check(struct isolation_poll *poll, struct cluster_worker *worker)
{
    uint64_t now_ns = lease_clock_ns();

    if (!is_due(poll, &worker->shared->local_node, now_ns))
        return;

    const struct map_view *view = cluster_view(worker);
    *poll = (struct isolation_poll){worker,        now_ns,
                                    .pending = 1,  .members = 1,
                                    .isolated = 1, .outdated_lease_ns = poll->outdated_lease_ns};
    for (size_t i = 0; i < view->map.placement.node_count; i++) {
        struct peer *peer = view->peers[i];

        if (!peer->is_member || cluster_is_self(worker, peer))
            continue;

        poll->members++;
        struct peer_call *call = peer_ask(
            &worker->client, peer, &(struct peer_message){.op = PEER_STATUS}, on_status, poll);
        if (call) {
            peer_call_set_patience(call, PATIENCE_MS);
            poll->pending++;
        }
    }
    end_wait(poll);
}
