#include "edge/cluster/cluster.h"

#include <poll.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/error.h"
#include "edge/cluster/cluster_fill.h"
#include "edge/cluster/cluster_purge.h"
#include "edge/cluster/coded_read.h"
#include "edge/cluster/forward.h"
#include "edge/cluster/hot_rows.h"
#include "edge/cluster/isolation.h"
#include "edge/cluster/peer_server.h"
#include "edge/cluster/renewal.h"
#include "edge/cluster/replica.h"
#include "edge/http/protocol/h1.h"
#include "edge/net/cache_stat.h"

enum { TICK_MS = 200, FIRST_MAP_MS = 1000, PURGE_MEMORY_MS = CONFIRM_MS + 1000 };

struct cluster {
    struct cluster_shared shared;
    struct proxy *proxy;
    const struct settings *settings; /* the startup settings */

    /* These run on the server's own thread, which is the last worker's. */
    struct timer tick;
    struct isolation_poll poll;
    uint64_t recent_purge_serial; /* becomes `old_purge_serial` */
    uint64_t recent_since_ns;

    size_t worker_count;
    struct cluster_worker *workers[MAX_THREADS + 1];
};

/* ---- On the coordinator's threads ---- */

static int purge_everything(void *context)
{
    return store_purge_everything(((struct cluster *)context)->shared.store);
}

static int apply_purge(void *context, const void *bytes, size_t size)
{
    struct cluster *cluster = context;
    const struct settings *settings = NULL;
    struct purge_order order;

    if (!purge_order_read(&order, (struct string_view){bytes, size}))
        return -EINVAL;

    (void)latest_settings_follow(&cluster->proxy->latest_settings, &settings);
    int rc = purge_order_apply(&order, cluster->shared.store, settings);
    settings_release(settings);
    return rc;
}

static int sync_purges(void *context)
{
    return store_sync(((struct cluster *)context)->shared.store);
}

static int use_map(void *context, const struct cluster_map *map, uint64_t settled_version)
{
    return local_node_use_map(&((struct cluster *)context)->shared.local_node, map,
                              settled_version);
}

static void read_load(void *context, struct node_load *load)
{
    struct cluster *cluster = context;

    load->bytes_written =
        cache_stat(cluster->shared.store->cache,
                   cluster->shared.has_devices ? "flash_bytes_written" : "set_bytes");
    for (size_t i = 0; i < BUCKETS; i++) {
        load->admitted.replicated[i] = cluster->shared.replicated_bytes[i];
        load->admitted.coded[i] = cluster->shared.coded_bytes[i];
    }
}

/* ---- Joining and leaving ---- */

static void age_purge_serials(struct cluster *cluster)
{
    if (lease_clock_ns() < cluster->recent_since_ns + PURGE_MEMORY_MS * NS_PER_MS)
        return;

    cluster->shared.old_purge_serial = cluster->recent_purge_serial;
    cluster->recent_purge_serial = purge_epochs_now(&cluster->shared.store->purge_epochs);
    cluster->recent_since_ns = lease_clock_ns();
}

static void tick(struct timer *timer)
{
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, tick);
    struct cluster_worker *worker = cluster->workers[cluster->worker_count - 1];
    const struct map_view *view = cluster_view(worker);

    for (size_t i = 0; i < view->map.placement.node_count; i++)
        peer_probe_if_needed(&worker->client, view->peers[i]);
    age_purge_serials(cluster);
    if (cluster->settings->cluster_isolated == ISOLATED_SERVE)
        isolation_poll_check(&cluster->poll, worker);
    loop_set_timer(worker->worker->loop, timer, TICK_MS);
}

/* Without a map, requests would go to the origin. Connections wait in the backlog meanwhile. */
static void await_first_map(struct cluster *cluster)
{
    struct cluster_worker *worker = cluster->workers[cluster->worker_count - 1];
    uint64_t end_ns = monotonic_ns() + FIRST_MAP_MS * NS_PER_MS;

    while (!cluster_view(worker)->map.epoch && monotonic_ns() < end_ns)
        (void)poll(NULL, 0, 2);
}

int cluster_join(struct cluster *cluster)
{
    static const struct coordinator_callbacks callbacks = {apply_purge, purge_everything,
                                                           sync_purges, use_map, read_load};

    if (!cluster)
        return 0;

    struct local_node *local_node = &cluster->shared.local_node;
    struct coordinator_setup setup = {
        .settings = cluster->settings,
        .id = local_node->self->id,
        .capacity_bytes = cache_stat(cluster->shared.store->cache, "capacity_bytes"),
        .cache = cluster->shared.store->cache,
        .callbacks = &callbacks,
        .context = cluster,
        .note = cluster->proxy->shared.note};

    int rc = coordinator_start(&setup, &local_node->coordinator);
    if (rc < 0)
        return rc;

    await_first_map(cluster);
    tick(&cluster->tick);
    return 0;
}

bool cluster_leave(struct cluster *cluster)
{
    if (!cluster || !cluster->shared.local_node.coordinator)
        return true;

    loop_clear_timer(&cluster->tick);
    cluster->shared.local_node.is_leaving = true;
    return coordinator_leave(cluster->shared.local_node.coordinator);
}

/* ---- Workers ---- */

int cluster_begin(struct cluster *cluster, struct worker *worker)
{
    if (!cluster)
        return 0;

    struct cluster_worker *own = cluster->workers[worker->number];
    own->hooks = (struct cluster_hooks){forward_route,       replica_look_up, replica_mark,
                                        cluster_fill_start,  renewal_begin,   coded_read_start,
                                        cluster_purge_start, replica_discard};
    own->responder = (struct responder){peer_server_begin, cluster->settings->header_timeout,
                                        cluster->settings->client_timeout};
    own->shared = &cluster->shared;
    own->http_worker = cluster->proxy->http_workers[worker->number];
    own->worker = worker;
    own->http_worker->fetch_worker.cluster = &own->hooks;
    return peer_client_open(&own->client, own->http_worker, &cluster->shared.peer_origins,
                            &own->counters[CLUSTER_PEER_FAILURES]);
}

void cluster_accept(struct cluster *cluster, struct worker *worker, struct connection *connection)
{
    h1_accept(connection, &cluster->workers[worker->number]->responder);
}

void cluster_cancel(struct cluster *cluster, struct worker *worker)
{
    if (cluster)
        peer_client_cancel(&cluster->workers[worker->number]->client);
}

void cluster_end(struct cluster *cluster, struct worker *worker)
{
    if (!cluster)
        return;

    struct cluster_worker *own = cluster->workers[worker->number];
    while (own->logged_purges) {
        loop_turn(worker->loop);
        worker_settle(worker);
    }
    peer_client_close(&own->client);
    map_view_release(own->view);
}

/* ---- Reports ---- */

void cluster_report(struct cluster *cluster, struct cluster_report *report)
{
    struct local_node *local_node = &cluster->shared.local_node;
    struct map_view *view = NULL;

    (void)local_node_follow(local_node, &view);
    memset(report, 0, sizeof *report);
    memcpy(report->id, local_node->self->id, sizeof report->id);
    report->state = local_node_state(local_node, view);
    report->reaches_etcd = coordinator_reaches_etcd(local_node->coordinator);
    coordinator_report(local_node->coordinator, &report->coordinator);

    for (size_t i = 0; i < cluster->worker_count; i++) {
        for (size_t counter = 0; counter < CLUSTER_COUNTER_KINDS; counter++)
            report->counters[counter] += cluster->workers[i]->counters[counter];
    }

    report->map = view->map;
    report->settled_version = view->settled_version;
    for (size_t i = 0; i < view->map.placement.node_count; i++)
        report->is_silent[i] = view->peers[i]->has_failed ||
                               peer_is_silent(view->peers[i], monotonic_ns() / NS_PER_MS);
    map_view_release(view);
}

/* ---- Lifetime ---- */

static int open_parts(struct cluster *cluster, const struct address *address)
{
    struct cluster_shared *shared = &cluster->shared;
    const struct settings *settings = cluster->settings;

    origin_table_init(&shared->peer_origins);
    shared->store = &cluster->proxy->shared.store;

    int rc = local_node_open(&shared->local_node, address_format(address).text, settings,
                             &shared->store->purge_epochs);
    if (rc == 0)
        rc = store_enter_cluster(shared->store);
    if (rc == 0 && !(shared->miss_filter = miss_filter_new(
                         cache_stat(cluster->shared.store->cache, "capacity_bytes"))))
        rc = fail_no_memory();
    if (rc == 0)
        rc = hot_rows_open(settings->hot_memory - settings_sendfile_memory(settings),
                           &shared->hot_rows);

    while (rc == 0 && cluster->worker_count <= settings->threads) {
        struct cluster_worker *worker = calloc(1, sizeof *worker);

        cluster->workers[cluster->worker_count++] = worker;
        rc = worker ? 0 : fail_no_memory();
    }
    return rc;
}

int cluster_open(struct proxy *proxy, const struct address *address, bool admits_all,
                 struct cluster **cluster)
{
    struct cluster *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->proxy = proxy;
    made->settings = proxy->shared.settings;
    made->tick.run = tick;

    int rc = open_parts(made, address);
    made->shared.has_devices = cache_stat(made->shared.store->cache, "devices");
    made->shared.admits_all = admits_all || !made->shared.has_devices;
    if (rc < 0)
        cluster_close(made);
    else
        *cluster = made;
    return rc;
}

void cluster_close(struct cluster *cluster)
{
    if (!cluster)
        return;

    struct cluster_shared *shared = &cluster->shared;
    coordinator_stop(shared->local_node.coordinator);
    for (size_t i = 0; i < cluster->worker_count; i++)
        free(cluster->workers[i]);

    /* It has no devices, so there is nothing that could fail to be saved. */
    if (shared->hot_rows)
        (void)weir_close(shared->hot_rows);
    miss_filter_free(shared->miss_filter);
    local_node_close(&shared->local_node);
    origin_table_close(&shared->peer_origins);
    free(cluster);
}
