/* The server's configuration. One table of settings drives the flags, the configuration file, the
 * help, the reference page and --explain.
 *
 * A configuration is built by one thread, and does not change after that. A reload builds another.
 * Each request holds a reference to the configuration that it began with. */
#pragma once

#include <openssl/types.h>

#include "edge/config/values.h"
#include "edge/net/loop.h"
#include "edge/net/string_view.h"

/* Each row is X(name, value's name, default, kind, help). The name is that of a field in struct
 * settings or struct site, and the kinds are in values.h. */

/* For the whole server. A change needs a restart. */
#define STARTUP_SETTINGS(X)                                                                        \
    X(listen, "ADDR:PORT", "", addresses,                                                          \
      "where to serve HTTP/1.1 and HTTP/2; no host means loopback; also unix:PATH")                \
    X(listen_tls, "ADDR:PORT", "", addresses, "where to serve them over TLS")                      \
    X(memcached, "ADDR:PORT", "", addresses, "where to serve the memcached protocol")              \
    X(memcached_tls, "ADDR:PORT", "", addresses, "where to serve it over TLS")                     \
    X(admin, "ADDR:PORT", "", addresses,                                                           \
      "where to serve metrics, health, the status page and purges")                                \
    X(proxy_protocol, "yes|no", "no", switch, "HTTP connections begin with a PROXY header")        \
    X(access_log, "FILE", "", text, "a line for each response; - is standard output")              \
    X(background_drain, "yes|no", "no", switch,                                                    \
      "for systemd: exit once the cache is released, and finish responses in a child")             \
    X(log_format, "NAME", "combined", log_format, "combined or json")                              \
    X(threads, "N", "0", threads, "event loops; 0 is one for each processor")                      \
    X(poller, "NAME", "auto", poller, "auto, uring or epoll")                                      \
    X(max_connections, "N", "10000", connections,                                                  \
      "the most client connections, and the most origin requests")                                 \
    X(buffer_memory, "SIZE", "256M", memory, "memory for requests and responses under way")        \
    X(hot_memory, "SIZE", "256M", hot_memory, "memory for hot bodies that are sent with no copy")  \
    X(max_item_size, "SIZE", "1M", item_size, "the largest memcached value")                       \
    X(header_timeout, "TIME", "10s", timeout, "for a client to send a whole request head")         \
    X(client_timeout, "TIME", "60s", timeout, "for a client that is idle, or stalls in a body")    \
    X(cluster, "URL,...", "", etcd_urls, "the etcd servers of a cluster to join")                  \
    X(cluster_name, "NAME", "weir", cluster_name, "the prefix of the cluster's keys in etcd")      \
    X(cluster_listen, "ADDR:PORT", "", addresses, "where peers reach this node; also its id")      \
    X(cluster_ca, "FILE", "", text, "the authority of the peers' certificates")                    \
    X(cluster_certificate, "FILE", "", text, "the certificate to show peers, in PEM")              \
    X(cluster_key, "FILE", "", text, "its private key, unless that is in the same file")           \
    X(etcd_ca, "FILE", "", text, "the authority of etcd's certificates")                           \
    X(etcd_certificate, "FILE", "", text, "the certificate to show etcd, in PEM")                  \
    X(etcd_key, "FILE", "", text, "its private key, unless that is in the same file")              \
    X(cluster_timeout, "TIME", "250ms", timeout,                                                   \
      "for a silent lead, until the other holder leads")                                           \
    X(cluster_isolated, "NAME", "serve", isolated,                                                 \
      "without etcd: serve goes on by the last map, and pass serves no hits")

/* For the whole server. These and the rest take effect at a reload. */
#define SERVER_SETTINGS(X)                                                                         \
    X(purge_from, "CIDR", "", subnets, "clients that may purge on the public listeners")           \
    X(trust_from, "CIDR", "", subnets,                                                             \
      "proxies whose X-Forwarded and Forwarded fields are believed")                               \
    X(connect_timeout, "TIME", "5s", timeout, "to connect to an origin")                           \
    X(origin_timeout, "TIME", "60s", timeout, "for an origin that is silent")                      \
    X(drain_timeout, "TIME", "30s", time, "for responses to finish after SIGTERM")

/* These may differ by host. */
#define HOST_SETTINGS(X)                                                                           \
    X(tls_certificate, "FILE", "", text, "the certificate chain to show clients, in PEM")          \
    X(tls_key, "FILE", "", text, "its private key, unless that is in the same file")

/* These may differ by host and by path. */
#define SITE_SETTINGS(X)                                                                           \
    X(origin, "URL,...", "", origins,                                                              \
      "the servers to cache, used in turn: http://HOST:PORT, https://HOST:PORT or unix:PATH")      \
    X(origin_backup, "URL,...", "", origins, "servers that are used while all of those are down")  \
    X(origin_retry, "TIME", "10s", time, "how long an origin that has failed is skipped")          \
    X(origin_connections, "N", "0", origin_connections,                                            \
      "the most requests to one origin at a time; 0 is a share of max_connections")                \
    X(origin_host, "NAME", "", host, "the Host to send, instead of the client's")                  \
    X(origin_ca, "FILE", "", text, "certificates to verify origins with, instead of the system's") \
    X(origin_tls_name, "NAME", "", tls_name,                                                       \
      "the name to ask for and verify, instead of the URL's host")                                 \
    X(tunnel_timeout, "TIME", "1h", timeout, "for a WebSocket that is idle")                       \
    X(cache, "yes|no", "yes", switch, "with no, nothing is looked up or stored")                   \
    X(ttl, "TIME", "", optional_time,                                                              \
      "freshness whatever the origin says, short of private and no-store")                         \
    X(error_ttl, "TIME", "", optional_time, "as ttl, for 404 and 410")                             \
    X(default_ttl, "TIME", "0", time,                                                              \
      "freshness where the origin gives none, nor a Last-Modified")                                \
    X(heuristic_ttl, "TIME", "1d", time, "the most freshness guessed from Last-Modified")          \
    X(stale_while_revalidate, "TIME", "0", time,                                                   \
      "stale-while-revalidate where the origin gives none")                                        \
    X(stale_if_error, "TIME", "0", time, "stale-if-error where the origin gives none")             \
    X(bypass_cookies, "NAMES", "", names, "cookies with which a request bypasses the cache")       \
    X(keep_cookies, "NAMES", "*", names, "the only cookies that cacheable requests keep")          \
    X(ignore_query, "NAMES", "", names, "query parameters to leave out of the key")                \
    X(response_header, "FIELD", "", header,                                                        \
      "\"Name: value\" to send clients; \"Name:\" removes it")                                     \
    X(origin_header, "FIELD", "", header, "as response_header, for requests to the origin")        \
    X(compress, "yes|no", "no", switch, "send text in gzip, Brotli or zstd, and cache the result") \
    X(redirect_https, "yes|no", "no", switch, "answer plain HTTP with a 308 to HTTPS")             \
    X(cache_cookies, "yes|no", "no", switch, "share responses that set a cookie, with the cookie") \
    X(cache_authorized, "yes|no", "no", switch,                                                    \
      "share responses to requests with Authorization, if marked as RFC 9111 asks")                \
    X(client_refresh, "yes|no", "yes", switch,                                                     \
      "let a request's Cache-Control send it to the origin")

#define ALL_SETTINGS(X) STARTUP_SETTINGS(X) SERVER_SETTINGS(X) HOST_SETTINGS(X) SITE_SETTINGS(X)

enum {
    MAX_HOST_SECTIONS = 4096,
    MAX_PATH_PATTERNS = 4096,
    MAX_ROUTES = 65536, /* pairs of a host name and a path pattern that applies to it */
};

/* The settings that apply to a request: the top level's, then those of its host's section, then
 * those of one path rule. Times are in milliseconds. A text is NULL where none was given. */
struct site {
    const char *tls_certificate;
    const char *tls_key;

    const char *origin; /* see kind_origins */
    const char *origin_backup;
    uint64_t origin_retry;
    uint64_t origin_connections;
    const char *origin_host;
    const char *origin_ca;
    const char *origin_tls_name;
    uint64_t tunnel_timeout;

    bool cache;
    uint64_t ttl;       /* or TIME_UNSET */
    uint64_t error_ttl; /* or TIME_UNSET */
    uint64_t default_ttl;
    uint64_t heuristic_ttl;
    uint64_t stale_while_revalidate;
    uint64_t stale_if_error;
    const char *bypass_cookies;
    const char *keep_cookies;
    const char *ignore_query;
    const char *response_header;
    const char *origin_header;
    bool redirect_https;
    bool compress;
    bool cache_cookies;
    bool cache_authorized;
    bool client_refresh;

    /* The rest is derived. */
    const struct settings *settings;
    const char *name;             /* the first host of its host section; "*" at the top level */
    size_t number;                /* its position in `settings->sites` */
    const struct site *host_site; /* the site without the path rule; itself if there is none */
    const struct site *parent;    /* the site that it inherits from; NULL at the top level */
    struct section *section;      /* what it changes in that */
    SSL_CTX *origin_tls;          /* see trust.h */
};

static inline bool site_has_origin(const struct site *site)
{
    return site->origin != NULL;
}

struct settings {
    struct addresses listen;
    struct addresses listen_tls;
    struct addresses memcached;
    struct addresses memcached_tls;
    struct addresses admin;
    bool proxy_protocol;
    const char *access_log;
    enum log_format log_format;
    bool background_drain;
    uint64_t threads;
    enum poller poller;
    uint64_t max_connections;
    uint64_t buffer_memory;
    uint64_t hot_memory;
    uint64_t max_item_size;
    uint64_t header_timeout;
    uint64_t client_timeout;

    const char *cluster; /* see kind_etcd_urls; NULL without a cluster */
    const char *cluster_name;
    struct addresses cluster_listen;
    const char *cluster_ca;
    const char *cluster_certificate;
    const char *cluster_key;
    const char *etcd_ca;
    const char *etcd_certificate;
    const char *etcd_key;
    uint64_t cluster_timeout;
    enum isolated cluster_isolated;

    struct subnets purge_from;
    struct subnets trust_from;
    uint64_t connect_timeout;
    uint64_t origin_timeout;
    uint64_t drain_timeout;

    /* The top level comes first, then the host sections, and then the sites that path rules make.
     */
    struct site **sites;
    size_t site_count;
    size_t host_site_count; /* with the top level */
    struct hosts *hosts;    /* the host sections' names, mapped to their sites' numbers */
    uint64_t serial;        /* differs from that of every other configuration in the process */

    bool has_distinct_origins; /* not all sites have the same `origin` */

    /* For connections from peers and to them; see trust.h. NULL if peers use plain text. */
    SSL_CTX *peer_server_tls;
    SSL_CTX *peer_client_tls;

    struct sections *sections;
    struct routes *routes;
    struct hosts *route_hosts; /* every host that a section names, mapped to its route */
    struct references *references;
};

/* ---- Building, which ends with settings_finish in validate.h ---- */

/* The result has the defaults, and one reference. */
int settings_new(struct settings **settings);

/* Sets a value in the section that was added last or, before any was, at the top level. `line` is
 * for messages, and 0 for a flag. -EINVAL: the message has the name, the value and the cause. */
int settings_set_at(struct settings *settings, const char *name, const char *value, uint64_t line);

static inline int settings_set(struct settings *settings, const char *name, const char *value)
{
    return settings_set_at(settings, name, value, 0);
}

/* Begins a section. Its title lists, between spaces or commas, either hosts or hosts with path
 * patterns. */
int settings_add_section(struct settings *settings, const char *title, uint64_t line);

/* Gives a new configuration the startup settings of the running one, which must outlive it, and
 * calls `changed` with the name of each that differed. */
void settings_keep_startup(struct settings *settings, const struct settings *running,
                           void (*changed)(const char *name));

/* ---- Using a finished configuration, from any thread ---- */

/* The caller must already have a reference, or be lent one. A reference is released by the thread
 * that took it, which lets each thread count on a cache line of its own. NULL may be released. */
const struct settings *settings_hold(const struct settings *settings);
void settings_release(const struct settings *settings);

/* The sendfile cache's part of hot_memory. In a cluster, decoded rows have the rest. */
static inline uint64_t settings_sendfile_memory(const struct settings *settings)
{
    return settings->cluster ? settings->hot_memory / 2 : settings->hot_memory;
}

/* Peers' connections are counted apart from clients', and each of a peer's requests takes one. */
static inline uint64_t settings_max_peer_connections(const struct settings *settings)
{
    enum { LEAST = 10000 };

    return settings->max_connections > LEAST ? settings->max_connections : LEAST;
}

bool settings_serve_http(const struct settings *settings);
bool settings_serve_memcached(const struct settings *settings);
bool settings_have_certificate(const struct settings *settings);

/* Lists the addresses to listen on, each with its setting's name. NULL comes past the last. */
const struct address *settings_listener_at(const struct settings *settings, size_t index,
                                           const char **name);
