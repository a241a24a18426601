/* The messages of the peer protocol, and their encoding. It does no I/O.
 *
 * A message is the body of an HTTP/1.1 request, whose path has the protocol's version and the
 * operation. Numbers are little-endian, and a text has its size before it, in four bytes.
 * docs/internals/cluster.md lists the operations. */
#pragma once

#include "edge/cluster/chunk_format.h"
#include "edge/http/protocol/request.h"
#include "edge/http/store/purge_order.h"

#define PEER_PATH_START "/v1/"

/* The most bytes of a message, or of a reply other than a forwarded response. */
enum { MAX_PEER_MESSAGE_BYTES = MAX_CHUNK_BYTES + 4096 };

enum peer_op {
    PEER_FORWARD,     /* answer a client's request; the reply is the response */
    PEER_FIND,        /* look up a head; the reply is a peer_reply, with the entry if it is there */
    PEER_STORE,       /* store or refresh a head; the reply is a peer_reply */
    PEER_DISCARD,     /* remove one version of a head */
    PEER_WRITE_CHUNK, /* store a chunk */
    PEER_READ_CHUNK,  /* the reply is a part of a chunk */
    PEER_PURGE,       /* purge URLs */
    PEER_STATUS,      /* the reply is a peer_reply */
    PEER_OPS
};

/* Each operation uses only some of the fields. */
struct peer_message {
    enum peer_op op;

    struct request request;
    struct address client;
    bool is_trusted;
    bool is_hedge;

    struct cache_key cache_key;
    struct string_view request_fields;
    struct entry entry;
    uint64_t token; /* the receiver's, from before the response was fetched */
    bool is_refresh;
    uint64_t id;

    uint64_t slice;
    uint32_t ttl_seconds;
    struct string_view bytes;
    uint32_t offset;
    uint32_t size;

    struct purge_order order;
    bool syncs;
};

/* What a node says of itself, and what it has found. */
struct peer_reply {
    uint64_t token; /* see local_node_check_token */
    uint64_t last_purge;
    uint64_t map_epoch;
    uint64_t map_version;
    bool reaches_etcd;

    bool has_stored;
    bool had_missed; /* its miss filter knew the URL */
    struct variant variant;
    struct entry entry; /* may be empty */
};

const char *peer_op_name(enum peer_op op);

/* Returns false if the path is of no operation of this version. */
bool peer_op_of_path(struct string_view path, enum peer_op *op);

void peer_message_write(const struct peer_message *message, struct buffer *to);
void peer_reply_write(const struct peer_reply *reply, struct buffer *to);

/* These return false if `body` is malformed in any way. Otherwise the views lie in it, and the
 * caller releases the entry. */
bool peer_message_read(struct peer_message *message, enum peer_op op, struct chunk *body);
bool peer_reply_read(struct peer_reply *reply, struct chunk *body);

/* A purge as etcd's log has it. An order that is read has a kind of any value. */
void purge_order_write(const struct purge_order *order, struct buffer *to);
bool purge_order_read(struct purge_order *order, struct string_view bytes);
