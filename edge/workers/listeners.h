/* The sockets that the server listens on. One loop accepts for all of them. */
#pragma once

#include <stdatomic.h>

#include "edge/config/settings.h"

enum listener_kind { LISTEN_HTTP, LISTEN_TLS, LISTEN_MEMCACHED, LISTEN_ADMIN, LISTENER_KINDS };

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
};

struct listeners {
    struct listener list[LISTENER_KINDS * MAX_ADDRESSES];
    size_t count;

    struct loop *loop;
    struct timer pause;
    struct accept_stats stats;
    void (*accepted)(struct listeners *listeners, enum listener_kind kind, int fd,
                     const struct address *peer);
};

/* `listeners` starts as {0}. Call listeners_close afterwards, also after a failure. */
int listeners_bind(struct listeners *listeners, const struct settings *settings);

/* Starts listening. Before this, connections are refused, so that a load balancer does not wait for
 * a cache that is still opening. */
int listeners_start(struct listeners *listeners, struct loop *loop);

/* May be called twice. */
void listeners_close(struct listeners *listeners);

/* Such as "HTTP". */
const char *listener_kind_name(enum listener_kind kind);
