/* What one worker holds for the cluster, and what all workers share. */
#pragma once

#include "base/bytes.h"
#include "edge/cluster/local_node.h"
#include "edge/cluster/peer_client.h"
#include "placement/miss_filter.h"

/* The atomics are seq_cst. */
struct cluster_shared {
    struct local_node local_node;
    struct store_writer *store;
    bool has_devices;
    struct origin_table peer_origins;
    weir *hot_rows; /* or NULL; see hot_rows.h */

    /* Admission, and the load that it has let in. */
    struct miss_filter *miss_filter;
    bool admits_all;
    _Atomic uint64_t replicated_bytes[BUCKETS];
    _Atomic uint64_t coded_bytes[BUCKETS];

    /* purge_epochs_now, as it was more than CONFIRM_MS ago. */
    _Atomic uint64_t old_purge_serial;
};

struct cluster_worker {
    struct cluster_hooks hooks;
    struct responder responder; /* for peers' requests */
    struct cluster_shared *shared;
    struct http_worker *http_worker;
    struct worker *worker;
    struct peer_client client;
    struct map_view *view; /* a reference */
    size_t logged_purges;  /* whose outcome the coordinator has yet to post */

    _Atomic uint64_t counters[CLUSTER_COUNTER_KINDS]; /* relaxed; only this worker adds */
};

static inline struct cluster_worker *cluster_worker_of(struct cluster_hooks *hooks)
{
    return CONTAINER_OF(hooks, struct cluster_worker, hooks);
}

static inline void cluster_count(struct cluster_worker *worker, enum cluster_counter counter)
{
    single_writer_add(&worker->counters[counter], 1);
}

/* The latest view. It lasts until this is called again on the same worker. */
static inline const struct map_view *cluster_view(struct cluster_worker *worker)
{
    return local_node_follow(&worker->shared->local_node, &worker->view);
}

static inline bool cluster_is_self(const struct cluster_worker *worker, const struct peer *peer)
{
    return peer == worker->shared->local_node.self;
}

/* Whether this node may answer a request that comes now from the bucket's heads. The lease is read
 * first, because it is renewed only after the map that goes with it is in use. */
static inline bool cluster_serves(struct cluster_worker *worker, unsigned bucket)
{
    return local_node_may_serve(&worker->shared->local_node) &&
           cluster_view(worker)->holds[bucket] && !worker->worker->has_lost_cache;
}

/* Records a miss of the URL, and returns whether it had missed recently. */
static inline bool cluster_record_miss(struct cluster_worker *worker, const struct name *url)
{
    struct cluster_shared *shared = worker->shared;

    return miss_filter_record(shared->miss_filter, purge_epochs_hash(&shared->store->purge_epochs,
                                                                     url->bytes, url->size));
}
