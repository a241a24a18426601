/* The points at which HTTP turns to the cluster. edge/cluster/ implements them for each worker.
 * Without a cluster the worker has no hooks, and nothing here is used.
 *
 * The caller of an operation sets its fields, which must last until `done`. That comes on the
 * worker's loop, perhaps before the call returns. No operation can be cancelled. */
#pragma once

#include "edge/http/fetch/cache_fill.h"
#include "edge/http/protocol/stream.h"
#include "edge/http/rules/ranges.h"
#include "edge/http/store/purge_order.h"

/* In a response to a peer, this field has the enum http_counter of how it was answered. */
#define PEER_RESULT_FIELD "Weir-Result"

/* An interim response with this status tells a peer that its request is being worked on. */
enum { STATUS_PROCESSING = 102 };

enum route {
    ROUTE_HERE,      /* this node leads the URL's bucket */
    ROUTE_FORWARDED, /* the cluster has taken over the stream */
    ROUTE_PASS,      /* no holder serves, so the cache is neither looked in nor written */
};

/* Asks the bucket's other head holder for a response that this node lacks. */
struct replica_lookup {
    struct cache_key *cache_key; /* its variant is set along with the entry */
    struct string_view request_fields;
    void (*done)(struct replica_lookup *lookup, struct entry *entry); /* which it takes over */
};

/* The other head holder, and how far it was known to have purged before a fetch began. */
struct replica_mark {
    struct peer *peer; /* or NULL */
    uint64_t token;
};

enum { CODED_READ_PIECES = 9, CODED_READ_BYTES = CODED_READ_PIECES * 64 * 1024 };

/* Reads the start of a range of a coded body. It finds up to CODED_READ_BYTES, or nothing. */
struct coded_read {
    const struct cache_key *cache_key;
    const struct entry *entry;
    struct byte_range range;
    bool is_first; /* nothing has been sent yet, so a miss still does no harm */
    void (*done)(struct coded_read *read);

    /* They last until `done` returns. */
    const struct fanout_piece *pieces;
    size_t piece_count;
};

/* Removes a response on every node that may have it. */
struct cluster_purge {
    struct purge_order order;
    const struct settings *settings;
    bool is_invalidation; /* this node has applied it already, and no node syncs */

    /* `status` is 200, 202 or 503. With the last two, `text` tells who or what has failed. */
    void (*done)(struct cluster_purge *purge, unsigned status, const char *text);
};

/* Removes one version of a response from the other head holder. */
struct replica_discard {
    const struct cache_key *cache_key;
    uint64_t id;
    void (*done)(struct replica_discard *discard);
};

struct cluster_hooks {
    enum route (*route)(struct cluster_hooks *hooks, struct http_stream *stream,
                        const struct client *client);
    void (*look_up)(struct cluster_hooks *hooks, struct replica_lookup *lookup);
    struct replica_mark (*mark)(struct cluster_hooks *hooks, const struct name *url);

    /* Takes the place of cache_fill_start, and uses only the caller's fields of `fill` and its
     * `slices_done`. It decides admission, and gives the entry its chunk holders. `known` is the
     * version that was stored, if any. */
    bool (*start_fill)(struct cluster_hooks *hooks, struct cache_fill *fill, struct fanout *fanout,
                       struct cacheability *cacheability, const struct entry *known,
                       struct replica_mark mark);

    /* Follows a hit. If it returns true, the caller must fetch and store the response again. */
    bool (*begin_renewal)(struct cluster_hooks *hooks, const struct cache_key *cache_key);

    void (*read)(struct cluster_hooks *hooks, struct coded_read *read);
    void (*purge)(struct cluster_hooks *hooks, struct cluster_purge *purge);
    void (*discard)(struct cluster_hooks *hooks, struct replica_discard *discard);
};
