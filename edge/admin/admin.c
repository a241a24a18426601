#include "edge/admin/admin.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "edge/admin/cluster_pages.h"
#include "edge/admin/cluster_summary.h"
#include "edge/admin/metrics.h"
#include "edge/admin/status_page.h"
#include "edge/http/protocol/h1.h"
#include "edge/http/proxy/purge.h"

/* ---- Purges ---- */

static bool names_admin_port(const struct listeners *listeners, struct string_view authority)
{
    struct string_view port_text = view_after(authority, authority_host(authority).size);
    uint64_t port = 0;

    if (!view_skip(&port_text, VIEW(":")) || !view_to_number(port_text, &port))
        return false;
    for (size_t i = 0; i < listeners->count; i++) {
        if (listeners->list[i].kind == LISTEN_ADMIN &&
            address_port(&listeners->list[i].address) == port)
            return true;
    }
    return false;
}

/* A purge sent to the admin listener often has the admin port in its Host, which no cached URL has.
 * It is taken to mean the same host on each public port. */
static void list_public_authorities(const struct listeners *listeners, struct string_view host,
                                    struct buffer *list)
{
    for (size_t i = 0; i < listeners->count; i++) {
        enum listener_kind kind = listeners->list[i].kind;
        unsigned port = address_port(&listeners->list[i].address);

        if (!listener_kind_is_http(kind))
            continue;
        buffer_printf(list, "%s%.*s", list->size ? "," : "", VIEW_ARGUMENTS(host));
        if (port && port != (kind == LISTEN_TLS ? 443 : 80))
            buffer_printf(list, ":%u", port);
    }
    view_copy_lower(view_of_buffer(list), list->data);
}

static void purge(struct admin *admin, struct http_stream *stream, const struct request *request)
{
    struct proxy *proxy = admin->source.proxy;
    struct buffer authorities = {0};

    if (names_admin_port(admin->listeners, request->authority))
        list_public_authorities(admin->listeners, authority_host(request->authority), &authorities);

    const char *list = authorities.size ? buffer_string(&authorities) : NULL;
    if (authorities.has_failed)
        (void)http_stream_reply_text(stream, request, 503, VIEW(""), "out of memory");
    else
        purge_start(proxy->http_workers[proxy->http_worker_count - 1], stream, request, list);
    buffer_free(&authorities);
}

/* ---- Pages ---- */

struct page {
    unsigned status;
    const char *fields;
    struct buffer body;
};

/* A node that has lost devices or etcd still serves, so a balancer should keep it. */
static void write_health(const struct admin *admin, uint64_t now_ms, struct page *page)
{
    const struct metrics_source *source = &admin->source;
    uint64_t failed = metrics_source_stat(source, "failed_devices");
    struct cluster_report cluster;
    bool has_cluster = metrics_source_cluster(source, &cluster);
    bool is_stopping = !admin->listeners->loop;

    page->fields = "Content-Type: text/plain; charset=utf-8\r\n";
    if (has_cluster &&
        (is_stopping || cluster_is_about_to_join(&cluster, now_ms - source->started_ms))) {
        page->status = 503;
        buffer_append_text(&page->body, is_stopping ? "stopping\n" : "joining\n");
        return;
    }

    if (failed)
        buffer_printf(&page->body,
                      "degraded: %" PRIu64 " of %" PRIu64 " devices failed or missing\n", failed,
                      metrics_source_stat(source, "devices"));
    else if (has_cluster && cluster.state != NODE_ACTIVE)
        buffer_append_text(&page->body, "degraded: not a member of its cluster\n");
    else
        buffer_append_text(&page->body, "ok\n");

    if (has_cluster)
        buffer_printf(&page->body, "cluster: %s\n", node_state_name(cluster.state));
}

static void write_cluster(const struct metrics_source *source, struct page *page)
{
    struct cluster_report cluster;

    if (metrics_source_cluster(source, &cluster)) {
        page->fields = "Content-Type: application/json\r\n";
        cluster_write_json(&cluster, &page->body);
    } else {
        page->status = 404;
        buffer_append_text(&page->body, "this server is in no cluster: `cluster` is not set");
    }
}

/* A page that is left without `fields` is an error, and its body is the cause. */
static void write_page(const struct admin *admin, struct string_view target, uint64_t now_ms,
                       struct page *page)
{
    const struct metrics_source *source = &admin->source;
    struct string_view query = target;
    struct string_view path = view_split(&query, '?');

    if (view_is(path, "/metrics")) {
        page->fields = "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n";
        metrics_write(source, view_is(query, "names=strict"), &page->body);
    } else if (view_is(path, "/health") || view_is(path, "/healthz")) {
        write_health(admin, now_ms, page);
    } else if (view_is(path, "/cluster")) {
        write_cluster(source, page);
    } else if (view_is(path, "/") || view_is(path, "/status")) {
        page->fields = "Content-Type: text/html; charset=utf-8\r\n"
                       "Content-Security-Policy: default-src 'none'; style-src 'unsafe-inline'\r\n";
        status_page_write(source, now_ms, &page->body);
    } else {
        page->status = 404;
        buffer_printf(&page->body, "there are /, %s/metrics and /health",
                      source->cluster ? "/cluster, " : "");
    }
}

static void send_page(struct admin *admin, struct http_stream *stream,
                      const struct request *request)
{
    struct page page = {.status = 200};

    write_page(admin, request->target, loop_now_ms(stream->connection->loop), &page);
    if (!buffer_string(&page.body))
        (void)http_stream_reply_text(stream, request, 503, VIEW(""), "out of memory");
    else if (!page.fields)
        (void)http_stream_reply_text(stream, request, page.status, VIEW(""), page.body.data);
    else
        http_stream_reply(stream, request, page.status, view_of(page.fields),
                          view_of_buffer(&page.body));
    buffer_free(&page.body);
}

/* ---- Requests ---- */

static void begin(struct responder *responder, struct http_stream *stream,
                  const struct request *request, struct refusal refusal)
{
    struct admin *admin = CONTAINER_OF(responder, struct admin, responder);

    if (refusal.status)
        (void)http_stream_reply_text(stream, request, refusal.status, VIEW(""), refusal.cause);
    else if (!admin->source.cache)
        (void)http_stream_reply_text(stream, request, 503, VIEW("Retry-After: 1\r\n"),
                                     "the server is stopping");
    else if (request_is(request, "PURGE"))
        purge(admin, stream, request);
    else if (request_is(request, "GET") || request_is(request, "HEAD"))
        send_page(admin, stream, request);
    else
        (void)http_stream_reply_text(stream, request, 405, VIEW("Allow: GET, HEAD, PURGE\r\n"),
                                     "the methods here are GET, HEAD and PURGE");
}

void admin_accept(struct admin *admin, struct connection *connection)
{
    const struct settings *settings = admin->source.settings;

    admin->responder =
        (struct responder){begin, settings->header_timeout, settings->client_timeout};
    h1_accept(connection, &admin->responder);
}
