/* This node's place in the cluster: the latest map, the buckets whose heads it holds, and whether
 * it may serve them now. */
#pragma once

#include <pthread.h>

#include "edge/cluster/peer.h"
#include "edge/cluster/peer_message.h"
#include "edge/cluster/report.h"

/* One map, as this node uses it. It never changes. */
struct map_view {
    atomic_uint holders; /* seq_cst */
    struct cluster_map map;
    uint64_t settled_version;
    struct peer *peers[MAX_NODES]; /* by the map's index */
    bool holds[BUCKETS];           /* this node has a head slot, which every member knows */
};

/* The atomics are seq_cst. */
struct local_node {
    /* These are set before any request comes. */
    struct peer *self;
    const struct settings *settings; /* the startup settings */
    struct purge_epochs *purge_epochs;
    struct coordinator *coordinator;
    uint64_t incarnation;

    pthread_mutex_t lock;          /* keeps `view` alive while a follower takes its own reference */
    struct map_view *_Atomic view; /* has no nodes before the first map */
    struct peer *peers;            /* only local_node_use_map changes it */
    uint64_t map_count;            /* of the maps that it has been given */

    _Atomic uint64_t isolated_until_ns; /* see isolation.h */
    atomic_bool is_leaving;
};

/* `local_node` starts as zeroes. Call local_node_close afterwards, also after a failure. */
int local_node_open(struct local_node *local_node, const char *id, const struct settings *settings,
                    struct purge_epochs *purge_epochs);
void local_node_close(struct local_node *local_node);

/* As coordinator_callbacks describes use_map. */
int local_node_use_map(struct local_node *local_node, const struct cluster_map *map,
                       uint64_t settled_version);

/* The calls below are safe from any thread. */

/* Makes `*own`, which is the caller's reference or NULL, the latest view, and returns it. */
const struct map_view *local_node_follow(struct local_node *local_node, struct map_view **own);

/* NULL is allowed. */
void map_view_release(struct map_view *view);

/* NULL for NO_NODE. */
static inline struct peer *map_view_peer(const struct map_view *view, uint8_t node)
{
    return node < view->map.placement.node_count ? view->peers[node] : NULL;
}

/* NULL if the map has no such node. */
struct peer *map_view_find(const struct map_view *view, uint64_t id_hash);

/* Whether the node can be sure that it has applied every purge that has been confirmed. */
bool local_node_may_serve(const struct local_node *local_node);

enum node_state local_node_state(const struct local_node *local_node, const struct map_view *view);

/* Fills in what a node says of itself. */
struct peer_reply local_node_describe(const struct local_node *local_node,
                                      const struct map_view *view);

/* A token names this process and how many purges it has applied. A peer takes one before it asks an
 * origin, and sends it back with the response, which is refused if it has been purged since. This
 * gives the token's serial, as in purge_epochs.h. It returns false for another process's token. */
bool local_node_check_token(const struct local_node *local_node, uint64_t token, uint64_t *serial);
