#include "edge/admin/admin.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "edge/admin/metrics.h"
#include "edge/admin/status_page.h"
#include "edge/http/protocol/h1.h"
#include "edge/http/proxy/purge.h"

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

/* A cache that has lost devices still serves, so a balancer should keep it. */
static void write_health(const struct metrics_source *source, struct buffer *page)
{
    uint64_t failed = metrics_source_stat(source, "failed_devices");

    if (failed)
        buffer_printf(page, "degraded: %" PRIu64 " of %" PRIu64 " devices failed or missing\n",
                      failed, metrics_source_stat(source, "devices"));
    else
        buffer_append_text(page, "ok\n");
}

/* Returns the response's header fields, or NULL if there is no such page. */
static const char *write_page(const struct metrics_source *source, struct string_view target,
                              uint64_t now_ms, struct buffer *page)
{
    struct string_view query = target;
    struct string_view path = view_split(&query, '?');

    if (view_is(path, "/metrics")) {
        metrics_write(source, view_is(query, "names=strict"), page);
        return "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n";
    }
    if (view_is(path, "/health") || view_is(path, "/healthz")) {
        write_health(source, page);
        return "Content-Type: text/plain; charset=utf-8\r\n";
    }
    if (view_is(path, "/") || view_is(path, "/status")) {
        status_page_write(source, now_ms, page);
        return "Content-Type: text/html; charset=utf-8\r\n"
               "Content-Security-Policy: default-src 'none'; style-src 'unsafe-inline'\r\n";
    }
    return NULL;
}

static void send_page(struct admin *admin, struct http_stream *stream,
                      const struct request *request)
{
    struct buffer page = {0};
    const char *fields =
        write_page(&admin->source, request->target, loop_now_ms(stream->connection->loop), &page);

    if (!fields)
        (void)http_stream_reply_text(stream, request, 404, VIEW(""),
                                     "there are /, /metrics and /health");
    else if (page.has_failed)
        (void)http_stream_reply_text(stream, request, 503, VIEW(""), "out of memory");
    else
        http_stream_reply(stream, request, 200, view_of(fields), view_of_buffer(&page));
    buffer_free(&page);
}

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
