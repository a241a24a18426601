/* The server's settings, under one set of names for flags and configuration files. They do not
 * change once the server runs. */
#pragma once

#include "edge/net/address.h"
#include "edge/net/loop.h"

/* X(name, value's name, default, parser, help). Those of a site may differ by host name. */
#define SERVER_SETTINGS(X)                                                                         \
    X(listen, "ADDR:PORT", "", addresses,                                                          \
      "where to serve HTTP/1.1 and HTTP/2; no host means loopback")                                \
    X(listen_tls, "ADDR:PORT", "", addresses, "where to serve them over TLS")                      \
    X(memcached, "ADDR:PORT", "", addresses, "where to serve the memcached protocol")              \
    X(admin, "ADDR:PORT", "", addresses,                                                           \
      "where to serve metrics, health, the status page and purges")                                \
    X(purge_from, "CIDR", "", subnets, "clients that may purge on the public listeners")           \
    X(trust_from, "CIDR", "", subnets,                                                             \
      "proxies whose X-Forwarded and Forwarded fields are believed")                               \
    X(access_log, "FILE", "", text, "a log in the combined format; - is standard output")          \
    X(threads, "N", "0", threads, "event loops; 0 is one for each processor")                      \
    X(poller, "NAME", "auto", poller, "auto, uring or epoll")                                      \
    X(max_connections, "N", "10000", connections,                                                  \
      "the most client connections, and the most origin requests")                                 \
    X(buffer_memory, "SIZE", "256M", memory, "memory for requests and responses under way")        \
    X(hot_memory, "SIZE", "256M", hot_memory, "memory for hot bodies that are sent with no copy")  \
    X(max_item_size, "SIZE", "1M", item_size, "the largest memcached value")                       \
    X(header_timeout, "TIME", "10s", timeout, "for a client to send a whole request head")         \
    X(client_timeout, "TIME", "60s", timeout, "for a client that is idle, or stalls in a body")    \
    X(connect_timeout, "TIME", "5s", timeout, "to connect to an origin")                           \
    X(origin_timeout, "TIME", "60s", timeout, "for an origin that is silent")                      \
    X(drain_timeout, "TIME", "30s", time, "for responses to finish after SIGTERM")

#define SITE_SETTINGS(X)                                                                           \
    X(origin, "URL", "", origin, "the server to cache, as http://HOST:PORT or https://HOST:PORT")  \
    X(origin_host, "NAME", "", host, "the Host to send it, instead of the client's")               \
    X(origin_ca, "FILE", "", text, "certificates to verify it with, instead of the system's")      \
    X(tls_certificate, "FILE", "", text, "the certificate chain to show clients, in PEM")          \
    X(tls_key, "FILE", "", text, "its private key, unless that is in the same file")               \
    X(default_ttl, "TIME", "0", time,                                                              \
      "freshness where the origin gives none, nor a Last-Modified")                                \
    X(stale_if_error, "TIME", "0", time, "stale-if-error where the origin gives none")             \
    X(cache_cookies, "yes|no", "no", switch, "share responses that set a cookie, with the cookie") \
    X(cache_authorized, "yes|no", "no", switch,                                                    \
      "share responses to requests with Authorization, if marked as RFC 9111 asks")                \
    X(client_refresh, "yes|no", "yes", switch,                                                     \
      "let a request's Cache-Control send it to the origin")

enum { MAX_ADDRESSES = 16, MAX_SITES = 4096, MAX_THREADS = 256, MAX_HOST_BYTES = 255 };

struct addresses {
    struct address list[MAX_ADDRESSES];
    size_t count;
};

/* Times are in milliseconds. A text is NULL where none was given. */
struct site {
    const char *origin; /* with no final slash */
    const char *origin_host;
    const char *origin_ca;
    const char *tls_certificate;
    const char *tls_key;
    uint64_t default_ttl;
    uint64_t stale_if_error;
    bool cache_cookies;
    bool cache_authorized;
    bool client_refresh;
    size_t number; /* its position in `sites` */
};

struct settings {
    struct addresses listen;
    struct addresses listen_tls;
    struct addresses memcached;
    struct addresses admin;
    struct subnets purge_from;
    struct subnets trust_from;
    const char *access_log;
    uint64_t threads;
    enum poller poller;
    uint64_t max_connections;
    uint64_t buffer_memory;
    uint64_t hot_memory;
    uint64_t max_item_size;
    uint64_t header_timeout;
    uint64_t client_timeout;
    uint64_t connect_timeout;
    uint64_t origin_timeout;
    uint64_t drain_timeout;

    /* The first serves the host names that no other does. */
    struct site *sites[MAX_SITES + 1];
    size_t site_count;
    struct hosts *hosts;

    struct kept_text *texts;
};

int settings_new(struct settings **settings);

/* NULL is allowed. */
void settings_free(struct settings *settings);

/* Lists the names; NULL comes past the last. */
const char *settings_name_at(size_t index);

/* Sets one for the site that was added last or, before any was, for the whole server. Addresses and
 * ranges add up. -EINVAL: the message has the name, the value and the cause. */
int settings_set(struct settings *settings, const char *name, const char *value);

/* Begins a site as a copy of the first. `names` are host names such as "example.com" and
 * "*.example.com", between spaces or commas. */
int settings_add_site(struct settings *settings, const char *names);

/* Checks that the settings fit together, and fills in what follows from them. */
int settings_finish(struct settings *settings);

bool settings_serve_http(const struct settings *settings);

/* The site for a host name in lower case, without a port. It may have no origin. */
const struct site *settings_find_site(const struct settings *settings, const char *host,
                                      size_t size);
