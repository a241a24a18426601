#include "edge/server.h"

#include <openssl/ssl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "edge/admin/admin.h"
#include "edge/cluster/cluster.h"
#include "edge/config/certificates.h"
#include "edge/config/files.h"
#include "edge/config/trust.h"
#include "edge/heap_trim.h"
#include "edge/http/fetch/stored_body.h"
#include "edge/memcached/memcached.h"
#include "edge/net/systemd.h"
#include "edge/process.h"
#include "edge/supervisor.h"
#include "edge/workers/flushed_space.h"

enum { MAX_ADMIN_CONNECTIONS = 256, DRAIN_LOOK_MS = 20 };

/* After SIGTERM the cache stays open this long, so that most responses can finish with it. A server
 * that starts meanwhile waits for it. */
enum { RELEASE_CACHE_MS = 1000, CACHE_WAIT_MS = 10000, CACHE_RETRY_MS = 50 };

/* Only the thread that runs the server uses this, except that workers call the services. */
struct server {
    const struct server_setup *setup;
    const struct settings *settings; /* a reference to the latest configuration */
    SSL_CTX *tls_context;
    struct listeners listeners;
    weir *cache;

    struct services services;
    struct proxy *proxy;
    struct memcached *memcached;
    struct cluster *cluster; /* or NULL */
    struct admin admin;
    struct heap_trim trim;

    struct worker_pool *pool;
    struct loop *loop;
    struct watch signals;
    struct timer drain;
    uint64_t drain_ends_ms; /* 0 until it is told to stop */
    uint64_t release_ms;    /* when to begin releasing the cache */
    int closing_rc;         /* from closing the cache */
    int supervisor_fd;      /* -1 without background_drain */
    bool is_done;
};

/* ---- The services ---- */

static struct server *server_of(struct services *services)
{
    return CONTAINER_OF(services, struct server, services);
}

static int begin_worker(struct services *services, struct worker *worker)
{
    struct server *server = server_of(services);

    int rc = proxy_begin(server->proxy, worker);
    if (rc < 0)
        return rc;

    rc = cluster_begin(server->cluster, worker);
    if (rc < 0) {
        proxy_cancel(server->proxy, worker);
        proxy_end(server->proxy, worker);
    }
    return rc;
}

static void accept_connection(struct services *services, struct worker *worker,
                              enum listener_kind kind, struct connection *connection)
{
    struct server *server = server_of(services);

    if (kind == LISTEN_ADMIN)
        admin_accept(&server->admin, connection);
    else if (kind == LISTEN_CLUSTER)
        cluster_accept(server->cluster, worker, connection);
    else if (listener_kind_is_memcached(kind))
        memcached_accept(server->memcached, worker, connection);
    else
        proxy_accept(server->proxy, worker, connection);
}

static bool release_cache(struct services *services, struct worker *worker)
{
    memcached_release_cache(server_of(services)->memcached, worker);
    return proxy_release_cache(server_of(services)->proxy, worker);
}

static void cancel_worker(struct services *services, struct worker *worker)
{
    cluster_cancel(server_of(services)->cluster, worker);
    proxy_cancel(server_of(services)->proxy, worker);
}

static void end_worker(struct services *services, struct worker *worker)
{
    cluster_end(server_of(services)->cluster, worker);
    proxy_end(server_of(services)->proxy, worker);
}

/* ---- Connections ---- */

#define NOT_A_TRUSTED_PROXY                                                                        \
    "HTTP/1.1 403 Forbidden\r\nContent-Length: 34\r\nConnection: close\r\n\r\n"                    \
    "this address is not in trust_from\n"

/* As a courtesy: the client learns as much from the close. */
static const char *refusal_for(enum listener_kind kind)
{
    if (listener_kind_has_tls(kind) || kind == LISTEN_CLUSTER)
        return "";
    if (kind == LISTEN_MEMCACHED)
        return "ERROR Too many open connections\r\n";
    return "HTTP/1.1 429 Too Many Requests\r\nRetry-After: 1\r\n"
           "Content-Length: 0\r\nConnection: close\r\n\r\n";
}

static void turn_away(int fd, const char *text)
{
    char unread[4096];

    (void)recv(fd, unread, sizeof unread, MSG_DONTWAIT);
    (void)send(fd, text, strlen(text), MSG_DONTWAIT | MSG_NOSIGNAL);
    close(fd);
}

static SSL_CTX *tls_context_for(const struct server *server, enum listener_kind kind)
{
    if (kind == LISTEN_CLUSTER)
        return server->settings->peer_server_tls;
    return listener_kind_has_tls(kind) ? server->tls_context : NULL;
}

static size_t most_connections(const struct settings *settings, enum listener_kind kind)
{
    if (kind == LISTEN_CLUSTER)
        return settings_max_peer_connections(settings);
    return kind == LISTEN_ADMIN ? MAX_ADMIN_CONNECTIONS : settings->max_connections;
}

static void on_accepted(struct listeners *listeners, enum listener_kind kind, int fd,
                        const struct address *peer)
{
    struct server *server = CONTAINER_OF(listeners, struct server, listeners);
    const struct settings *settings = server->settings;
    bool is_proxied = settings->proxy_protocol && listener_kind_is_http(kind);

    if (is_proxied && settings->trust_from.count && !subnets_contain(&settings->trust_from, peer)) {
        turn_away(fd, listener_kind_has_tls(kind) ? "" : NOT_A_TRUSTED_PROXY);
    } else if (worker_pool_connections(server->pool, kind) < most_connections(settings, kind)) {
        worker_pool_hand_over(server->pool, kind, fd, peer, tls_context_for(server, kind));
    } else {
        listeners->stats.refused++;
        turn_away(fd, refusal_for(kind));
    }
}

/* ---- Signals ---- */

/* Connections keep the context that they began with. */
static int load_certificates(struct server *server, const struct settings *settings)
{
    SSL_CTX *context = NULL;

    int rc = settings_have_certificate(settings) ? certificates_load(settings, &context) : 0;
    if (context) {
        SSL_CTX_free(server->tls_context);
        server->tls_context = context;
    }
    return rc;
}

static void apply_settings(struct server *server, const struct settings *settings)
{
    settings_release(server->settings);
    server->settings = settings_hold(settings);
    proxy_reconfigure(server->proxy, settings);
}

static bool reload_settings(struct server *server)
{
    const struct server_setup *setup = server->setup;
    struct settings *settings = NULL;
    const char *kept = NULL;

    if (setup->reload(setup, &settings) < 0) {
        setup->note("error: %s; the old configuration stays in use", error_message());

        /* A mistake in the file must not keep a renewed certificate from being used. */
        if (load_certificates(server, server->settings) < 0)
            setup->note("error: %s; the old certificates stay in use", error_message());
        return false;
    }

    if (trust_load(settings) < 0)
        kept = "authorities";
    else if (load_certificates(server, settings) < 0)
        kept = "certificates";

    if (kept)
        setup->note("error: %s; the old %s stay in use, with the old configuration",
                    error_message(), kept);
    else
        apply_settings(server, settings);
    settings_release(settings);
    return !kept;
}

static void reload(struct server *server)
{
    if (access_log_reopen(&server->proxy->access_log) < 0)
        server->setup->note("error: %s; the old log stays in use", error_message());

    bool is_reloaded = reload_settings(server);
    server->setup->note("%sreopened the log", is_reloaded ? "reloaded the configuration and " : "");
}

static void notify(const struct server *server, const char *state)
{
    if (systemd_notify(state) < 0)
        server->setup->note("error: %s", error_message());
}

/* Closes the cache while connections are still open, once no worker uses it. */
static void try_to_release_cache(struct server *server)
{
    server->admin.source.cache = NULL;
    if (!cluster_leave(server->cluster) || !worker_pool_release_cache(server->pool))
        return;

    stored_bodies_close_all();
    server->closing_rc = weir_close(server->cache);
    server->cache = NULL;
    if (server->closing_rc < 0) {
        server->setup->note("error: %s", error_message());
        return;
    }

    server->setup->note("released the cache; open responses go on without it");
    if (server->supervisor_fd >= 0)
        supervisor_dismiss(server->supervisor_fd);
    server->supervisor_fd = -1;
}

static void look_at_drain(struct timer *timer)
{
    struct server *server = CONTAINER_OF(timer, struct server, drain);

    server->is_done = loop_now_ms(server->loop) >= server->drain_ends_ms ||
                      worker_pool_connections(server->pool, LISTEN_HTTP) +
                              worker_pool_connections(server->pool, LISTEN_CLUSTER) +
                              worker_pool_connections(server->pool, LISTEN_ADMIN) ==
                          0;
    if (!server->is_done && server->cache && loop_now_ms(server->loop) >= server->release_ms)
        try_to_release_cache(server);
    if (!server->is_done)
        loop_set_timer(server->loop, timer, DRAIN_LOOK_MS);
}

/* A second signal ends the wait for responses. */
static void stop(struct server *server)
{
    bool is_first = !server->drain_ends_ms;

    server->drain_ends_ms =
        loop_now_ms(server->loop) + (is_first ? server->settings->drain_timeout : 0);
    if (is_first) {
        server->setup->note("stopping");
        notify(server, "STOPPING=1");
        server->release_ms = loop_now_ms(server->loop) + RELEASE_CACHE_MS;
        (void)cluster_leave(server->cluster);
        listeners_close(&server->listeners);
        worker_pool_wind_down(server->pool);
        look_at_drain(&server->drain);
    }
}

static void on_signal(struct watch *watch, unsigned events)
{
    struct server *server = CONTAINER_OF(watch, struct server, signals);

    (void)events;
    for (int number; (number = process_take_signal(watch->fd));) {
        if (number == SIGHUP)
            reload(server);
        else
            stop(server);
    }
}

/* ---- Starting and stopping ---- */

static int load_files(struct server *server, struct settings *settings)
{
    int rc = files_check(settings);

    if (rc == 0)
        rc = trust_load(settings);
    return rc < 0 ? rc : load_certificates(server, settings);
}

int server_check(struct settings *settings)
{
    struct server *server = calloc(1, sizeof *server);
    if (!server)
        return fail_no_memory();

    int rc = load_files(server, settings);
    SSL_CTX_free(server->tls_context);
    free(server);
    return rc;
}

/* The server that this one replaces may not have released the devices yet. */
static int open_cache(struct server *server)
{
    int rc = weir_open(server->setup->cache_options, &server->cache);

    if (rc == -EBUSY)
        server->setup->note("%s; waiting for up to %d seconds", error_message(),
                            CACHE_WAIT_MS / 1000);
    for (uint64_t ends_ns = monotonic_ns() + CACHE_WAIT_MS * NS_PER_MS;
         rc == -EBUSY && monotonic_ns() < ends_ns;) {
        /* A signal ends the wait. */
        if (poll(&(struct pollfd){.fd = server->signals.fd, .events = POLLIN}, 1, CACHE_RETRY_MS) >
            0)
            break;
        rc = weir_open(server->setup->cache_options, &server->cache);
    }
    return rc;
}

static int open_cluster(struct server *server)
{
    for (size_t i = 0; i < server->listeners.count; i++) {
        const struct listener *listener = &server->listeners.list[i];

        if (listener->kind == LISTEN_CLUSTER)
            return cluster_open(server->proxy, &listener->address, server->setup->admits_all,
                                &server->cluster);
    }
    return 0;
}

/* What is cheap and likely to fail comes before the cache, which may create files. */
static int open_parts(struct server *server)
{
    const struct settings *settings = server->settings;

    server->signals =
        (struct watch){.fd = process_prepare(settings, server->setup->note), .ready = on_signal};

    int rc =
        server->signals.fd < 0 ? server->signals.fd : load_files(server, server->setup->settings);
    if (rc == 0 && settings->background_drain) {
        server->supervisor_fd = supervisor_start(server->signals.fd);
        rc = MIN(server->supervisor_fd, 0);
    }
    if (rc == 0)
        rc = listeners_bind(&server->listeners, settings);
    if (rc == 0)
        rc = proxy_new(settings, server->setup->note, &server->proxy);
    if (rc == 0)
        rc = open_cache(server);
    if (rc == 0)
        rc = cache_users_record(server->cache,
                                (settings_serve_http(settings) ? USER_HTTP : 0) |
                                    (settings_serve_memcached(settings) ? USER_MEMCACHED : 0));
    if (rc == 0)
        rc = proxy_use_cache(server->proxy, server->cache);
    if (rc == 0)
        rc = open_cluster(server);
    if (rc == 0 && settings_serve_memcached(settings))
        rc = memcached_open(server->cache, settings, &server->listeners.stats, &server->memcached);
    return rc < 0 ? rc
                  : worker_pool_start(server->cache, settings, &server->services, &server->pool);
}

static int begin_serving(struct server *server)
{
    const struct server_setup *setup = server->setup;
    struct worker *own = worker_pool_worker(server->pool, server->settings->threads);

    server->loop = own->loop;
    heap_trim_start(&server->trim, own->loop);
    server->admin.listeners = &server->listeners;
    server->admin.source = (struct metrics_source){.cache = server->cache,
                                                   .settings = server->settings,
                                                   .devices = setup->devices,
                                                   .proxy = server->proxy,
                                                   .memcached = server->memcached,
                                                   .cluster = server->cluster,
                                                   .pool = server->pool,
                                                   .accept_stats = &server->listeners.stats,
                                                   .started_ms = loop_now_ms(own->loop)};
    if (server->settings->poller == POLLER_AUTO && !worker_pool_uses_uring(server->pool))
        setup->note_fallback(
            "io_uring is forbidden, too old, or short of locked memory (see ulimit -l)");

    int rc = loop_watch(own->loop, &server->signals, POLLIN);
    if (rc == 0)
        rc = listeners_start(&server->listeners, own->loop);
    for (size_t i = 0; rc == 0 && i < server->listeners.count; i++)
        setup->note("serving %s on %s", listener_kind_name(server->listeners.list[i].kind),
                    address_format(&server->listeners.list[i].address).text);
    if (rc == 0)
        rc = cluster_join(server->cluster);
    if (rc == 0)
        notify(server, "READY=1");
    return rc;
}

/* Returns the result of closing the cache. */
static int close_parts(struct server *server)
{
    listeners_close(&server->listeners);
    if (server->loop)
        (void)loop_watch(server->loop, &server->signals, 0);
    while (!cluster_leave(server->cluster))
        (void)poll(NULL, 0, DRAIN_LOOK_MS);
    worker_pool_end(server->pool);
    cluster_close(server->cluster);
    memcached_close(server->memcached);
    proxy_free(server->proxy);
    SSL_CTX_free(server->tls_context);
    if (server->signals.fd >= 0)
        close(server->signals.fd);
    return server->cache ? weir_close(server->cache) : server->closing_rc;
}

int server_run(const struct server_setup *setup)
{
    struct server *server = calloc(1, sizeof *server);
    if (!server)
        return fail_no_memory();

    server->setup = setup;
    server->settings = settings_hold(setup->settings);
    server->services = (struct services){begin_worker, accept_connection, release_cache,
                                         cancel_worker, end_worker};
    server->listeners.accepted = on_accepted;
    server->drain.run = look_at_drain;
    server->supervisor_fd = -1;

    int rc = open_parts(server);
    if (rc == 0)
        rc = begin_serving(server);
    while (rc == 0 && !server->is_done)
        loop_turn(server->loop);

    int closing_rc = close_parts(server);
    settings_release(server->settings);
    free(server);
    return rc < 0 ? rc : closing_rc;
}
