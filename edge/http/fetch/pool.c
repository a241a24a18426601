#include "edge/http/fetch/pool.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "edge/net/buffer.h"

enum { IDLE_CONNECTIONS = 512, IDLE_MS = 120 * 1000, DESTINATION_BUCKETS = 256 };

/* An origin, and how it is verified. Sites that agree in both share one. It holds no pointer into
 * the settings, so it outlives a reload. */
struct destination {
    struct pool *pool;
    LIST_ENTRY(destination) entry;
    const struct origin *origin;
    char *ca_path;  /* empty for the system's authorities */
    char *tls_name; /* empty to verify the host */
    bool uses_tls;
    struct buffer host; /* without brackets, and with an IPv6 address's zone */
    char *port;
    struct resolver resolver;
    SSL_CTX *tls_context;
    SSL_SESSION *tls_session;                 /* to resume, or NULL */
    LIST_HEAD(, origin_connection) idle;      /* the newest first */
    LIST_HEAD(, origin_connection) resolving; /* those that wait for the resolver */
};

struct pool {
    struct loop *loop;
    LIST_HEAD(, destination) destinations[DESTINATION_BUCKETS]; /* by the origin's number */
    TAILQ_HEAD(, origin_connection) idle;                       /* the oldest first */
    size_t idle_count;
};

/* ---- Idle connections ---- */

static void end_idling(struct origin_connection *connection)
{
    struct pool *pool = connection->destination->pool;

    task_cancel(&connection->idle_check);
    LIST_REMOVE(connection, destination_entry);
    TAILQ_REMOVE(&pool->idle, connection, pool_entry);
    pool->idle_count--;
}

static void drop_idle(struct origin_connection *connection)
{
    end_idling(connection);
    origin_connection_free(connection);
}

static void drop_all_idle(struct destination *destination)
{
    for (struct origin_connection *idle = LIST_FIRST(&destination->idle), *next; idle;
         idle = next) {
        next = LIST_NEXT(idle, destination_entry);
        drop_idle(idle);
    }
}

static void check_idle(struct task *task)
{
    struct origin_connection *connection = CONTAINER_OF(task, struct origin_connection, idle_check);

    if (!origin_connection_is_quiet(connection) ||
        !origin_connection_await(connection, true, false))
        drop_idle(connection);
}

static struct origin_connection *take_idle(struct destination *destination)
{
    for (struct origin_connection *idle = LIST_FIRST(&destination->idle), *next; idle;
         idle = next) {
        next = LIST_NEXT(idle, destination_entry);
        end_idling(idle);
        if (origin_connection_is_quiet(idle))
            return idle;
        origin_connection_free(idle);
    }
    return NULL;
}

static void begin_idling(struct origin_connection *connection)
{
    struct pool *pool = connection->destination->pool;

    connection->idle_check.run = check_idle;
    connection->wake = &connection->idle_check;
    connection->idle_since_ms = loop_now_ms(pool->loop);
    connection->is_reused = true;
    LIST_INSERT_HEAD(&connection->destination->idle, connection, destination_entry);
    TAILQ_INSERT_TAIL(&pool->idle, connection, pool_entry);
    if (++pool->idle_count > IDLE_CONNECTIONS)
        drop_idle(TAILQ_FIRST(&pool->idle));
}

void pool_expire(struct pool *pool)
{
    for (struct origin_connection *idle = TAILQ_FIRST(&pool->idle), *next;
         idle && loop_now_ms(pool->loop) - idle->idle_since_ms >= IDLE_MS; idle = next) {
        next = TAILQ_NEXT(idle, pool_entry);
        drop_idle(idle);
    }
}

/* ---- Destinations ---- */

static void on_resolved(struct resolver *resolver)
{
    struct destination *destination = CONTAINER_OF(resolver, struct destination, resolver);

    for (struct origin_connection *connection;
         (connection = LIST_FIRST(&destination->resolving));) {
        LIST_REMOVE(connection, destination_entry);
        origin_connection_dial(connection, &resolver->addresses);
    }
}

static void free_destination(struct destination *destination)
{
    drop_all_idle(destination);
    resolver_close(&destination->resolver);
    SSL_SESSION_free(destination->tls_session);
    SSL_CTX_free(destination->tls_context);
    buffer_free(&destination->host);
    curl_free(destination->port);
    free(destination->ca_path);
    free(destination->tls_name);
    free(destination);
}

static bool parse_origin(struct destination *destination, const char *origin)
{
    CURLU *url = curl_url();
    char *host = NULL;
    char *zone = NULL;

    /* A libcurl that was built without IDN refuses Punycode, and knows only ASCII names. */
    bool is_parsed = url && !curl_url_set(url, CURLUPART_URL, origin, 0) &&
                     !curl_url_get(url, CURLUPART_PORT, &destination->port, CURLU_DEFAULT_PORT) &&
                     (!curl_url_get(url, CURLUPART_HOST, &host, CURLU_PUNYCODE) ||
                      !curl_url_get(url, CURLUPART_HOST, &host, 0));
    if (is_parsed) {
        size_t brackets = host[0] == '[';

        buffer_append(&destination->host, host + brackets, strlen(host) - 2 * brackets);
        if (!curl_url_get(url, CURLUPART_ZONEID, &zone, 0))
            buffer_printf(&destination->host, "%%%s", zone);
    }
    curl_free(zone);
    curl_free(host);
    curl_url_cleanup(url);
    return is_parsed && buffer_string(&destination->host);
}

static const char *or_empty(const char *text)
{
    return text ? text : "";
}

static struct destination *make_destination(struct pool *pool, const struct origin *origin,
                                            const struct site *site)
{
    struct destination *destination = calloc(1, sizeof *destination);
    bool is_unix = strncasecmp(origin->url, "unix:", 5) == 0;

    if (!destination)
        return NULL;

    destination->pool = pool;
    destination->origin = origin;
    destination->ca_path = strdup(or_empty(site->origin_ca));
    destination->tls_name = strdup(or_empty(site->origin_tls_name));
    destination->uses_tls = strncasecmp(origin->url, "https:", 6) == 0;
    if (!destination->ca_path || !destination->tls_name ||
        (!is_unix && !parse_origin(destination, origin->url))) {
        free_destination(destination);
        return NULL;
    }

    destination->resolver = (struct resolver){pool->loop, destination->host.data, destination->port,
                                              .done = on_resolved};
    if (is_unix)
        resolver_use_path(&destination->resolver, origin->url + 5);
    LIST_INSERT_HEAD(&pool->destinations[origin->number % DESTINATION_BUCKETS], destination, entry);
    return destination;
}

static struct destination *find_destination(struct pool *pool, const struct origin *origin,
                                            const struct site *site)
{
    struct destination *found =
        LIST_FIRST(&pool->destinations[origin->number % DESTINATION_BUCKETS]);

    while (found &&
           (found->origin != origin || strcmp(found->ca_path, or_empty(site->origin_ca)) != 0 ||
            strcmp(found->tls_name, or_empty(site->origin_tls_name)) != 0))
        found = LIST_NEXT(found, entry);
    return found ? found : make_destination(pool, origin, site);
}

/* ---- TLS ---- */

/* After a reload, no connection or session that the old authorities verified is used again. */
static void apply_reloaded_trust(struct destination *destination, SSL_CTX *context)
{

    if (context == destination->tls_context)
        return;

    drop_all_idle(destination);
    SSL_SESSION_free(destination->tls_session);
    destination->tls_session = NULL;
    SSL_CTX_free(destination->tls_context);
    destination->tls_context = context && SSL_CTX_up_ref(context) ? context : NULL;
}

/* An address is verified as one, and is not sent as a server name. */
static bool expect_host(SSL *tls, const char *host)
{
    size_t size = strcspn(host, "%");
    char *name = strndup(host, size - (size && host[size - 1] == '.'));
    struct in6_addr address;
    bool is_set = false;

    SSL_set_hostflags(tls, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (name && (inet_pton(AF_INET, name, &address) || inet_pton(AF_INET6, name, &address)))
        is_set = X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), name);
    else if (name && *name)
        is_set = SSL_set1_host(tls, name) && SSL_set_tlsext_host_name(tls, name);
    free(name);
    return is_set;
}

static SSL *make_tls(const struct destination *destination)
{
    SSL *tls = destination->tls_context ? SSL_new(destination->tls_context) : NULL;

    if (!tls || !expect_host(tls, *destination->tls_name ? destination->tls_name
                                                         : destination->host.data)) {
        SSL_free(tls);
        return NULL;
    }

    /* OpenSSL marks the session of a connection that fails, so each has a copy. Without one, the
     * handshake is a full one. */
    SSL_SESSION *session =
        destination->tls_session ? SSL_SESSION_dup(destination->tls_session) : NULL;
    if (session)
        (void)SSL_set_session(tls, session);
    SSL_SESSION_free(session);
    return tls;
}

static void remember_session(struct destination *destination,
                             const struct origin_connection *connection)
{
    const SSL_SESSION *session = SSL_get_session(connection->tls);

    SSL_SESSION_free(destination->tls_session);
    destination->tls_session =
        connection->is_established && session && SSL_SESSION_is_resumable(session)
            ? SSL_SESSION_dup(session)
            : NULL;
}

/* ---- Taking and giving back ---- */

static struct origin_connection *open_connection(struct destination *destination, struct task *wake)
{
    SSL *tls = destination->uses_tls ? make_tls(destination) : NULL;
    struct origin_connection *connection =
        tls || !destination->uses_tls ? origin_connection_new(destination->pool->loop, tls, wake)
                                      : NULL;

    if (!connection)
        return NULL;

    connection->destination = destination;
    if (resolver_find(&destination->resolver))
        origin_connection_dial(connection, &destination->resolver.addresses);
    else
        LIST_INSERT_HEAD(&destination->resolving, connection, destination_entry);
    return connection;
}

struct origin_connection *pool_take(struct pool *pool, const struct origin *origin,
                                    const struct site *site, bool may_reuse, struct task *wake)
{
    struct destination *destination = find_destination(pool, origin, site);

    if (!destination)
        return NULL;
    if (destination->uses_tls)
        apply_reloaded_trust(destination, site->origin_tls);

    struct origin_connection *connection = may_reuse ? take_idle(destination) : NULL;
    if (!connection)
        return open_connection(destination, wake);

    connection->wake = wake;
    return connection;
}

static bool is_resolving(const struct origin_connection *connection)
{
    return connection->watch.fd < 0 && !connection->dialer && !connection->fault;
}

void pool_give_back(struct origin_connection *connection, bool is_reusable)
{
    struct destination *destination = connection->destination;
    bool is_trusted =
        !connection->tls || SSL_get_SSL_CTX(connection->tls) == destination->tls_context;

    if (is_resolving(connection))
        LIST_REMOVE(connection, destination_entry);
    else if (connection->tls && is_trusted && !connection->is_reused)
        remember_session(destination, connection);

    if (is_reusable && is_trusted && origin_connection_await(connection, true, false))
        begin_idling(connection);
    else
        origin_connection_free(connection);
}

struct pool *pool_new(struct loop *loop)
{
    struct pool *pool = calloc(1, sizeof *pool);

    if (pool) {
        pool->loop = loop;

        TAILQ_INIT(&pool->idle);
    }
    return pool;
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;

    for (size_t i = 0; i < DESTINATION_BUCKETS; i++) {
        for (struct destination *destination = LIST_FIRST(&pool->destinations[i]), *next;
             destination; destination = next) {
            next = LIST_NEXT(destination, entry);
            free_destination(destination);
        }
    }
    free(pool);
}
