/* What this node knows of another. A peer is never freed while the cluster runs, and is safe from
 * any thread.
 *
 * Only etcd decides who is a member. A peer that has long owed an answer is merely not asked again
 * until it answers a probe. */
#pragma once

#include <stdatomic.h>

#include "edge/config/settings.h"
#include "placement/placement.h"

/* A peer that has owed an answer for cluster_timeout is late, and is passed over where that costs
 * at most an origin request. After this much longer it is silent, and is not asked for anything. */
enum { LATE_TO_SILENT_MS = 750 };

/* The atomics are advice that may be a little out of date, so their order does not matter. */
struct peer {
    struct peer *next;
    char id[NODE_ID_BYTES];
    char url[sizeof "https://" + NODE_ID_BYTES]; /* empty if its id is no address to connect to */
    uint64_t id_hash;
    uint64_t late_ms;
    bool is_being_probed; /* belongs to the one worker that probes */

    atomic_bool is_member;
    atomic_bool has_failed;         /* the last request to it ended with no answer */
    _Atomic uint64_t owes_since_ms; /* of the first request since its last answer, or 0 */
    _Atomic uint64_t token;         /* its latest, or 0; see local_node_check_token */
};

/* Finds a peer in the list, or adds it. Returns NULL when out of memory. One thread at a time. */
struct peer *peer_find(struct peer **list, const char *id, const struct settings *settings);
void peers_free(struct peer *list);

void peer_note_request(struct peer *peer, uint64_t now_ms);
void peer_note_answer(struct peer *peer);

/* A peer that refuses at once costs nothing to ask, so it then owes nothing. */
void peer_note_failure(struct peer *peer, bool has_timed_out);

/* For how long it has owed an answer. */
uint64_t peer_silent_ms(const struct peer *peer, uint64_t now_ms);

static inline bool peer_is_silent(const struct peer *peer, uint64_t now_ms)
{
    return peer_silent_ms(peer, now_ms) >= peer->late_ms + LATE_TO_SILENT_MS;
}

/* NULL is allowed, and is not usable. */
static inline bool peer_is_usable(const struct peer *peer, uint64_t now_ms)
{
    return peer && peer->is_member && *peer->url && !peer_is_silent(peer, now_ms);
}

static inline bool peer_is_prompt(const struct peer *peer, uint64_t now_ms)
{
    return peer_is_usable(peer, now_ms) && peer_silent_ms(peer, now_ms) < peer->late_ms;
}
