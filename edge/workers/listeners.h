/* The sockets that the server listens on: its own, or those that systemd holds for it across
 * restarts. One loop accepts for all of them. */
#pragma once

#include <stdatomic.h>
#include <sys/types.h>

#include "edge/config/settings.h"

enum listener_kind {
    LISTEN_HTTP,
    LISTEN_TLS,
    LISTEN_MEMCACHED,
    LISTEN_MEMCACHED_TLS,
    LISTEN_CLUSTER, /* for peers; `peer_server_tls` in the settings tells whether it has TLS */
    LISTEN_ADMIN,
    LISTENER_KINDS
};

static inline bool listener_kind_is_http(enum listener_kind kind)
{
    return kind == LISTEN_HTTP || kind == LISTEN_TLS;
}

static inline bool listener_kind_is_memcached(enum listener_kind kind)
{
    return kind == LISTEN_MEMCACHED || kind == LISTEN_MEMCACHED_TLS;
}

static inline bool listener_kind_has_tls(enum listener_kind kind)
{
    return kind == LISTEN_TLS || kind == LISTEN_MEMCACHED_TLS;
}

/* The accepting thread writes these, and any thread may read them; seq_cst. */
struct accept_stats {
    _Atomic uint64_t max_connections;
    _Atomic uint64_t refused; /* beyond max_connections */
    _Atomic uint64_t pauses;  /* in accepting, for want of descriptors or memory */
    atomic_bool is_paused;
};

struct listeners;

struct listener {
    enum listener_kind kind;
    struct address address; /* as bound, so with the port that the kernel chose for port 0 */
    struct listeners *listeners;
    struct watch watch;
    bool is_inherited;
    ino_t inode; /* of a Unix socket's file that this process made, or 0 */
};

struct listeners {
    struct listener list[2 * LISTENER_KINDS * MAX_ADDRESSES]; /* half may be inherited */
    size_t count;

    struct loop *loop;
    struct timer pause;
    struct accept_stats stats;

    /* The peer of a Unix socket is given as 127.0.0.1. */
    void (*accepted)(struct listeners *listeners, enum listener_kind kind, int fd,
                     const struct address *peer);
};

/* Binds each address of the settings, unless systemd has passed a socket for it. A passed socket
 * that no setting names is an error. `listeners` starts as {0}. Call listeners_close afterwards,
 * also after a failure. */
int listeners_bind(struct listeners *listeners, const struct settings *settings);

/* Starts listening. Before this, connections are refused, so that a load balancer does not wait for
 * a cache that is still opening. */
int listeners_start(struct listeners *listeners, struct loop *loop);

/* Stops accepting. An inherited socket goes on queueing connections for the next process. It may be
 * called twice. */
void listeners_close(struct listeners *listeners);

/* Such as "HTTP". */
const char *listener_kind_name(enum listener_kind kind);
