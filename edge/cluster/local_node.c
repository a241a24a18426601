#include "edge/cluster/local_node.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"

/* A token is an incarnation, and then this many bits of a serial. */
enum { SERIAL_BITS = 40 };

/* ---- Views ---- */

void map_view_release(struct map_view *view)
{
    if (view && --view->holders == 0)
        free(view);
}

struct peer *map_view_find(const struct map_view *view, uint64_t id_hash)
{
    for (size_t i = 0; i < view->map.placement.node_count; i++) {
        if (view->peers[i]->id_hash == id_hash)
            return view->peers[i];
    }
    return NULL;
}

const struct map_view *local_node_follow(struct local_node *local_node, struct map_view **own)
{
    struct map_view *old = *own;

    if (old != local_node->view) {
        pthread_mutex_lock(&local_node->lock);
        *own = local_node->view;
        (*own)->holders++;
        pthread_mutex_unlock(&local_node->lock);
        map_view_release(old);
    }
    return *own;
}

static void publish(struct local_node *local_node, struct map_view *view)
{
    pthread_mutex_lock(&local_node->lock);
    struct map_view *old = local_node->view;
    local_node->view = view;
    pthread_mutex_unlock(&local_node->lock);
    map_view_release(old);
}

/* ---- A new map ---- */

static bool find_peers(struct local_node *local_node, struct map_view *view)
{
    const struct placement *placement = &view->map.placement;

    for (size_t i = 0; i < placement->node_count; i++) {
        view->peers[i] =
            peer_find(&local_node->peers, placement->nodes[i].id, local_node->settings);
        if (!view->peers[i])
            return false;
    }

    for (struct peer *peer = local_node->peers; peer; peer = peer->next) {
        uint8_t node = placement_find(placement, peer->id);
        bool is_member = node != NO_NODE && !placement->nodes[node].absent_since;

        if (is_member && !peer->is_member)
            peer_note_answer(peer);
        peer->is_member = is_member;
    }
    return true;
}

/* A claim is used only once every member has its map. Until then, a member could confirm a URL's
 * purge without having sent it here. */
static void take_claims(struct local_node *local_node, struct map_view *view)
{
    const struct placement *placement = &view->map.placement;
    uint8_t self = placement_find(placement, local_node->self->id);

    /* A request that was routed before a claim was lost may still store a head under this number.
     * It never recurs, so no request that is routed later finds that head. */
    uint64_t unclaimed_number = local_node->incarnation + ++local_node->map_count;

    for (unsigned i = 0; i < BUCKETS; i++) {
        uint64_t since = self == NO_NODE ? 0 : placement_claim(&placement->buckets[i], self);
        uint64_t claim[] = {view->map.epoch, local_node->self->id_hash, since};
        bool is_settled = since && since <= view->settled_version;

        purge_epochs_set_claim(local_node->purge_epochs, i,
                               is_settled ? hash_public(claim, sizeof claim) : unclaimed_number);
        view->holds[i] = is_settled && local_node->self->is_member;
    }
}

int local_node_use_map(struct local_node *local_node, const struct cluster_map *map,
                       uint64_t settled_version)
{
    struct map_view *view = malloc(sizeof *view);

    if (view)
        *view = (struct map_view){.holders = 1, .map = *map, .settled_version = settled_version};
    if (!view || !find_peers(local_node, view)) {
        free(view);
        return fail_no_memory();
    }

    take_claims(local_node, view);
    publish(local_node, view);
    return 0;
}

/* ---- The node's state ---- */

bool local_node_may_serve(const struct local_node *local_node)
{
    uint64_t now_ns = lease_clock_ns();

    if (now_ns < coordinator_lease_end_ns(local_node->coordinator))
        return true;
    return now_ns < local_node->isolated_until_ns && !local_node->is_leaving;
}

enum node_state local_node_state(const struct local_node *local_node, const struct map_view *view)
{
    if (lease_clock_ns() < coordinator_lease_end_ns(local_node->coordinator))
        return local_node->self->is_member && view->settled_version >= view->map.placement.version
                   ? NODE_ACTIVE
                   : NODE_JOINING;
    if (local_node_may_serve(local_node))
        return NODE_ISOLATED;
    return view->map.epoch ? NODE_PASSING : NODE_JOINING;
}

struct peer_reply local_node_describe(const struct local_node *local_node,
                                      const struct map_view *view)
{
    return (struct peer_reply){
        .token =
            local_node->incarnation << SERIAL_BITS | purge_epochs_now(local_node->purge_epochs),
        .last_purge = coordinator_last_purge(local_node->coordinator),
        .map_epoch = view->map.epoch,
        .map_version = view->map.placement.version,
        .reaches_etcd = coordinator_reaches_etcd(local_node->coordinator),
    };
}

bool local_node_check_token(const struct local_node *local_node, uint64_t token, uint64_t *serial)
{
    *serial = token & (bit(SERIAL_BITS) - 1);
    return token - *serial == local_node->incarnation << SERIAL_BITS;
}

/* ---- Lifetime ---- */

int local_node_open(struct local_node *local_node, const char *id, const struct settings *settings,
                    struct purge_epochs *purge_epochs)
{
    pthread_mutex_init(&local_node->lock, NULL);
    local_node->settings = settings;
    local_node->purge_epochs = purge_epochs;
    local_node->self = peer_find(&local_node->peers, id, settings);
    local_node->view = calloc(1, sizeof(struct map_view));
    if (!local_node->self || !local_node->view)
        return fail_no_memory();

    local_node->view->holders = 1;

    int rc = random_bytes(&local_node->incarnation, sizeof local_node->incarnation);
    local_node->incarnation |= 1; /* a token of 0 is nobody's */
    take_claims(local_node, local_node->view);
    return rc;
}

void local_node_close(struct local_node *local_node)
{
    publish(local_node, NULL);
    peers_free(local_node->peers);
}
