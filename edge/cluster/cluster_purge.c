#include "edge/cluster/cluster_purge.h"

#include <stdlib.h>

#include "base/clock.h"
#include "edge/cluster/local_store.h"
#include "edge/config/routes.h"

struct broadcast {
    struct cluster_worker *worker;
    struct cluster_purge *purge;

    uint64_t started_ns;
    uint64_t map_epoch;
    uint64_t map_version;
    unsigned pending;
    bool needs_log;

    struct buffer bytes;
    struct logged_purge logged;
    struct task on_logged;
};

static void finish(struct broadcast *broadcast, unsigned status, const char *text)
{
    broadcast->purge->done(broadcast->purge, status, text);
    buffer_free(&broadcast->bytes);
    free(broadcast);
}

/* ---- Through etcd ---- */

static void on_logged(struct task *task)
{
    static const unsigned statuses[] = {
        [PURGE_CONFIRMED] = 200, [PURGE_LOGGED] = 202, [PURGE_REFUSED] = 503};
    struct broadcast *broadcast = CONTAINER_OF(task, struct broadcast, on_logged);

    broadcast->worker->logged_purges--;
    finish(broadcast, statuses[broadcast->logged.outcome], broadcast->logged.text);
}

static void post_outcome(struct logged_purge *logged)
{
    struct broadcast *broadcast = CONTAINER_OF(logged, struct broadcast, logged);

    loop_post(broadcast->worker->worker->loop, &broadcast->on_logged);
}

static void log_purge(struct broadcast *broadcast)
{
    purge_order_write(&broadcast->purge->order, &broadcast->bytes);
    if (broadcast->bytes.has_failed) {
        finish(broadcast, 503, "out of memory");
        return;
    }

    broadcast->worker->logged_purges++;
    broadcast->on_logged.run = on_logged;
    broadcast->logged =
        (struct logged_purge){broadcast->bytes.data, broadcast->bytes.size,
                              broadcast->purge->is_invalidation, .done = post_outcome};
    coordinator_log_purge(broadcast->worker->shared->local_node.coordinator, &broadcast->logged);
}

/* ---- Straight to the holders ---- */

/* Whether no node can be serving by another map than the one that the purge began with. */
static bool is_map_certain(const struct broadcast *broadcast)
{
    bool may_serve = local_node_may_serve(&broadcast->worker->shared->local_node);
    const struct map_view *view = cluster_view(broadcast->worker);

    return may_serve && view->map.epoch == broadcast->map_epoch &&
           view->map.placement.version == broadcast->map_version &&
           view->settled_version >= broadcast->map_version;
}

static void end_wait(struct broadcast *broadcast)
{
    if (--broadcast->pending)
        return;

    /* replica.c relies on the time limit. */
    if (broadcast->needs_log || !is_map_certain(broadcast) ||
        lease_clock_ns() - broadcast->started_ns > CONFIRM_MS * NS_PER_MS)
        log_purge(broadcast);
    else
        finish(broadcast, 200, "");
}

static void on_confirmed(void *context, unsigned status, struct chunk *body)
{
    struct broadcast *broadcast = context;

    (void)body;
    broadcast->needs_log |= status != 200;
    end_wait(broadcast);
}

static bool add_claimants(const struct map_view *view, const struct settings *settings,
                          struct string_view authority, struct string_view target, bool *nodes)
{
    const struct site *site = settings_find_site(settings, authority_host(authority), target);
    struct name url;

    for (int is_secure = 0; is_secure <= 1; is_secure++) {
        if (!name_of_url(&url, site, is_secure, authority, target))
            return false;

        const struct bucket *bucket = &view->map.placement.buckets[name_bucket(&url)];
        for (size_t i = 0; i < bucket->claim_count; i++)
            nodes[bucket->claims[i].node] = true;
    }
    return true;
}

static bool find_claimants(const struct map_view *view, const struct cluster_purge *purge,
                           bool *nodes)
{
    struct string_view targets = purge->order.words;

    for (struct string_view target; entry_next_tag(&targets, &target);) {
        for (struct string_view rest = purge->order.authorities; rest.at;) {
            if (!add_claimants(view, purge->settings, view_split(&rest, ','), target, nodes))
                return false;
        }
    }
    return true;
}

/* Without a certain map it goes to every member, in case etcd does not take it either. */
static void send_to_holders(struct broadcast *broadcast)
{
    struct cluster_worker *worker = broadcast->worker;
    const struct cluster_purge *purge = broadcast->purge;
    struct peer_message message = {PEER_PURGE, .order = purge->order,
                                   .syncs = !purge->is_invalidation};
    bool is_certain = is_map_certain(broadcast);
    const struct map_view *view = worker->view;
    bool nodes[MAX_NODES] = {0};
    bool is_for_all = !is_certain || !find_claimants(view, purge, nodes);

    broadcast->needs_log = is_for_all;
    for (size_t i = 0; i < view->map.placement.node_count; i++) {
        struct peer *peer = view->peers[i];

        if (!(is_for_all || nodes[i]) || (purge->is_invalidation && cluster_is_self(worker, peer)))
            continue;
        if (holder_ask(worker, peer, &message, on_confirmed, broadcast))
            broadcast->pending++;
        else
            broadcast->needs_log = true;
    }
}

void cluster_purge_start(struct cluster_hooks *hooks, struct cluster_purge *purge)
{
    struct cluster_worker *worker = cluster_worker_of(hooks);
    const struct map_view *view = cluster_view(worker);
    struct broadcast *broadcast = malloc(sizeof *broadcast);

    if (!broadcast) {
        purge->done(purge, 503, "out of memory");
        return;
    }

    *broadcast = (struct broadcast){.worker = worker,
                                    .purge = purge,
                                    .started_ns = lease_clock_ns(),
                                    .map_epoch = view->map.epoch,
                                    .map_version = view->map.placement.version,
                                    .pending = 1,
                                    .needs_log = true};
    if (purge->order.kind == PURGE_URLS)
        send_to_holders(broadcast);
    end_wait(broadcast);
}
