#include "edge/cluster/peer.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/hash.h"
#include "edge/net/address.h"

/* Plain text never leaves the machine, whatever etcd lists. */
static bool may_connect(const char *id, bool uses_tls)
{
    struct address address;

    /* A name is refused before the parser would look it up. */
    return id[strspn(id, "0123456789abcdef.:[]")] == '\0' && address_parse(id, &address) == 0 &&
           strcmp(address_format(&address).text, id) == 0 && !address_is_wildcard(&address) &&
           (uses_tls || address_is_loopback(&address));
}

struct peer *peer_find(struct peer **list, const char *id, const struct settings *settings)
{
    bool uses_tls = settings->cluster_ca;
    struct peer *peer = *list;

    while (peer && strcmp(peer->id, id) != 0)
        peer = peer->next;
    if (peer || !(peer = calloc(1, sizeof *peer)))
        return peer;

    (void)snprintf(peer->id, sizeof peer->id, "%s", id);
    if (may_connect(id, uses_tls))
        (void)snprintf(peer->url, sizeof peer->url, "http%s://%s", uses_tls ? "s" : "", id);
    peer->id_hash = hash_public(id, strlen(id));
    peer->late_ms = settings->cluster_timeout;
    peer->next = *list;
    *list = peer;
    return peer;
}

void peers_free(struct peer *list)
{
    for (struct peer *next; list; list = next) {
        next = list->next;
        free(list);
    }
}

void peer_note_request(struct peer *peer, uint64_t now_ms)
{
    if (!peer->owes_since_ms)
        (void)atomic_compare_exchange_strong(&peer->owes_since_ms, &(uint64_t){0}, now_ms);
}

void peer_note_answer(struct peer *peer)
{
    if (peer->owes_since_ms)
        atomic_store_explicit(&peer->owes_since_ms, 0, memory_order_relaxed);
    if (peer->has_failed)
        peer->has_failed = false;
}

void peer_note_failure(struct peer *peer, bool has_timed_out)
{
    if (!has_timed_out)
        peer->owes_since_ms = 0;
    peer->has_failed = true;
}

uint64_t peer_silent_ms(const struct peer *peer, uint64_t now_ms)
{
    uint64_t since_ms = peer->owes_since_ms;

    return since_ms ? now_ms - MIN(since_ms, now_ms) : 0;
}
