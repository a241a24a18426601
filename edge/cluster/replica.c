#include "edge/cluster/replica.h"

#include <stdlib.h>

#include "edge/cluster/local_store.h"

struct find {
    struct cluster_worker *worker;
    struct replica_lookup *lookup;
    struct peer *peer;
    uint64_t old_purge_serial;
};

/* NULL if there is none. */
static struct peer *other_holder(struct cluster_worker *worker, const struct name *url)
{
    const struct map_view *view = cluster_view(worker);
    const uint8_t *slots = view->map.placement.buckets[name_bucket(url)].slots;
    struct peer *first = map_view_peer(view, slots[0]);

    return cluster_is_self(worker, first) ? map_view_peer(view, slots[1]) : first;
}

struct replica_mark replica_mark(struct cluster_hooks *hooks, const struct name *url)
{
    struct peer *peer = other_holder(cluster_worker_of(hooks), url);

    return (struct replica_mark){peer, peer ? peer->token : 0};
}

/* ---- Finding a head ---- */

/* A purge may have reached this node and not yet the peer, and a copy would then outlast it. So no
 * copy is taken from a peer that is behind in the purge log, or of what was purged here lately. A
 * purge that takes longer than that to reach the peer is repeated through the log. */
static void keep_copy(const struct find *find, const struct peer_reply *reply)
{
    struct cluster_worker *worker = find->worker;
    struct peer_message message = {PEER_STORE, .cache_key = *find->lookup->cache_key,
                                   .entry = reply->entry};

    if (reply->last_purge >= coordinator_last_purge(worker->shared->local_node.coordinator))
        (void)local_store_head(worker, &message, find->old_purge_serial, true, NULL, NULL);
}

static void on_found(void *context, unsigned status, struct chunk *body)
{
    struct find *find = context;
    struct replica_lookup *lookup = find->lookup;
    struct peer_reply reply;

    (void)status;
    if (peer_reply_read(&reply, body))
        find->peer->token = reply.token;

    if (entry_exists(&reply.entry)) {
        cluster_count(find->worker, CLUSTER_REPLICA_HITS);
        lookup->cache_key->variant = reply.variant;
        keep_copy(find, &reply);
    } else if (reply.had_missed) {
        (void)cluster_record_miss(find->worker, &lookup->cache_key->url);
    }

    free(find);
    lookup->done(lookup, &reply.entry);
}

void replica_look_up(struct cluster_hooks *hooks, struct replica_lookup *lookup)
{
    struct cluster_worker *worker = cluster_worker_of(hooks);
    struct peer_message message = {PEER_FIND, .cache_key.url = lookup->cache_key->url,
                                   .request_fields = lookup->request_fields};
    struct peer *peer = other_holder(worker, &lookup->cache_key->url);
    struct find *find =
        peer_is_prompt(peer, loop_now_ms(worker->worker->loop)) ? malloc(sizeof *find) : NULL;
    struct peer_call *call =
        find ? peer_ask(&worker->client, peer, &message, on_found, find) : NULL;

    if (!call) {
        free(find);
        lookup->done(lookup, &(struct entry){0});
        return;
    }

    *find = (struct find){worker, lookup, peer, worker->shared->old_purge_serial};
    peer_call_set_patience(call, peer->late_ms);
}

/* ---- Discarding a head ---- */

static void on_discarded(void *context, unsigned status, struct chunk *body)
{
    struct replica_discard *discard = context;

    (void)status, (void)body;
    discard->done(discard);
}

void replica_discard(struct cluster_hooks *hooks, struct replica_discard *discard)
{
    struct cluster_worker *worker = cluster_worker_of(hooks);
    struct peer_message message = {PEER_DISCARD, .cache_key = *discard->cache_key,
                                   .id = discard->id};

    if (!peer_ask(&worker->client, other_holder(worker, &discard->cache_key->url), &message,
                  on_discarded, discard))
        discard->done(discard);
}

void replica_discard_both(struct cluster_worker *worker, const struct cache_key *cache_key,
                          uint64_t id)
{
    struct peer_message message = {PEER_DISCARD, .cache_key = *cache_key, .id = id};

    (void)local_store_ask(worker, &message, NULL, NULL);
    (void)peer_ask(&worker->client, other_holder(worker, &cache_key->url), &message, NULL, NULL);
}
