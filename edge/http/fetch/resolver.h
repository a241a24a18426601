/* Finds the addresses of one host for one event loop, and remembers them for a minute. The system's
 * resolver blocks, so each lookup has a thread of its own, which nobody has to wait for. */
#pragma once

#include <netinet/in.h>
#include <sys/un.h>

#include "edge/net/loop.h"

enum { MAX_HOST_ADDRESSES = 16 };

struct origin_address {
    socklen_t size;
    union {
        struct sockaddr any;
        struct sockaddr_in6 v6;
        struct sockaddr_un local;
    };
};

/* In the order in which to try them: IPv6 and IPv4 take turns, as RFC 8305 advises. */
struct host_addresses {
    struct origin_address list[MAX_HOST_ADDRESSES];
    size_t count;
    const char *fault; /* why there is none */
};

struct resolver {
    /* The caller sets these, and the rest starts as zeroes. The texts must last. */
    struct loop *loop;
    const char *host;
    const char *port;
    void (*done)(struct resolver *resolver);

    struct host_addresses addresses;
    uint64_t expires_ms;
    struct dns_lookup *lookup; /* NULL unless one is under way */
    struct watch watch;
};

/* Makes a Unix socket the only address, for good. The path must fit in a sockaddr_un. */
void resolver_use_path(struct resolver *resolver, const char *path);

/* Returns true if `addresses` holds the answer now. Otherwise `done` follows when it does. */
bool resolver_find(struct resolver *resolver);

/* No callback follows. */
void resolver_close(struct resolver *resolver);
