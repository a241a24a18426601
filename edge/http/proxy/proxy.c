#include "edge/http/proxy/proxy.h"

#include <curl/curl.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/config/routes.h"
#include "edge/http/protocol/forwarded.h"
#include "edge/http/protocol/h1.h"
#include "edge/http/proxy/purge.h"
#include "edge/http/proxy/transaction.h"
#include "edge/http/rules/rewrite.h"
#include "edge/net/memory_quota.h"

void proxy_reconfigure(struct proxy *proxy, const struct settings *settings)
{
    latest_settings_set(&proxy->latest_settings, settings);
}

static void redirect_to_https(struct http_worker *http_worker, struct http_stream *stream,
                              const struct request *request, const struct site *site)
{
    struct buffer field = {0};

    if (!request->authority.size || view_is(request->target, "*")) {
        http_worker_reply(http_worker, stream, request, 400, "detail=refused", "use HTTPS");
        return;
    }

    buffer_append_text(&field, "Location: ");
    rewrite_https_url(site, request, &field);
    buffer_append_text(&field, "\r\n");
    if (buffer_string(&field))
        http_worker_send(http_worker, stream, request,
                         &(struct own_reply){site, HTTP_COUNT_OWN, 308, "detail=redirect",
                                             "use HTTPS", field.data});
    else
        http_worker_reply_busy(http_worker, stream, request);
    buffer_free(&field);
}

static void begin(struct responder *responder, struct http_stream *stream,
                  const struct request *given, struct refusal refusal)
{
    struct http_worker *http_worker = CONTAINER_OF(responder, struct http_worker, responder);
    const struct settings *settings = http_worker_settings(http_worker);
    const struct address *peer = &stream->connection->peer;
    struct request request = *given;
    uint64_t forwards = 0;

    if (refusal.status) {
        http_worker_reply(http_worker, stream, given, refusal.status, "detail=refused",
                          refusal.cause);
        return;
    }

    const struct site *site =
        settings_find_site(settings, authority_host(request.authority), request.target);
    bool is_trusted = settings->trust_from.count && subnets_contain(&settings->trust_from, peer);
    struct string_view scheme = is_trusted ? fields_find(request.fields, VIEW("X-Forwarded-Proto"))
                                           : (struct string_view){0};
    request.began_ns = loop_now_ns(http_worker->worker->loop);
    if (scheme.at)
        request.is_secure = view_is(scheme, "https");

    /* Without the cache, what such a request changes could not be invalidated. */
    if (http_worker->worker->has_lost_cache && !request_is_safe(&request))
        http_worker_reply(http_worker, stream, given, 503, "detail=stopping",
                          "the server is restarting");
    else if (request_is(&request, "PURGE") &&
             forwarded_client_is_among(&settings->purge_from, &settings->trust_from, peer,
                                       request.fields))
        purge_start(http_worker, stream, &request, NULL);
    else if (request_is(&request, "PURGE"))
        http_worker_reply(http_worker, stream, given, 403, "detail=refused",
                          "this address may not purge");
    else if (site->redirect_https && !request.is_secure)
        redirect_to_https(http_worker, stream, &request, site);
    else if (!site_has_origin(site))
        http_worker_reply(http_worker, stream, given, 421, "detail=refused",
                          "this host is not served here");
    else if (request_max_forwards(&request, &forwards) && !forwards)
        http_worker_reply(http_worker, stream, given, 200, "detail=max-forwards",
                          "Max-Forwards is 0");
    else if (memory_quota_is_spent())
        http_worker_reply_busy(http_worker, stream, given);
    else
        transaction_start(http_worker, stream, &request, site,
                          &(struct requester){peer, is_trusted, SOURCE_CLIENT});
}

int proxy_begin(struct proxy *proxy, struct worker *worker)
{
    const struct settings *settings = proxy->shared.settings;
    struct http_worker *http_worker = proxy->http_workers[worker->number];

    http_worker->responder =
        (struct responder){begin, settings->header_timeout, settings->client_timeout};
    http_worker->worker = worker;
    http_worker->site_metrics = proxy->site_metrics;
    http_worker->latest_settings = &proxy->latest_settings;

    int rc = fetch_worker_open(&http_worker->fetch_worker, &proxy->shared, worker,
                               &http_worker->counters);
    if (rc == 0)
        rc = log_buffer_new(&proxy->access_log, worker->loop, &http_worker->log_buffer);
    if (rc < 0) {
        fetch_worker_close(&http_worker->fetch_worker);
        return rc;
    }

    (void)http_worker_settings(http_worker);
    if (worker->number == 0)
        prefix_saver_start(&http_worker->prefix_saver, proxy->shared.store.prefixes, worker->loop,
                           worker->blocking_worker);
    return rc;
}

void proxy_accept(struct proxy *proxy, struct worker *worker, struct connection *connection)
{
    h1_accept(connection, &proxy->http_workers[worker->number]->responder);
}

bool proxy_release_cache(struct proxy *proxy, struct worker *worker)
{
    struct http_worker *http_worker = proxy->http_workers[worker->number];

    if (!http_worker->has_stopped_storing) {
        prefix_saver_stop(&http_worker->prefix_saver);
        compressor_release_cache(&http_worker->compressor);
        fetch_worker_release_cache(&http_worker->fetch_worker);
    }
    http_worker->has_stopped_storing = true;
    return !http_worker->purge_worker || blocking_worker_is_idle(http_worker->purge_worker);
}

void proxy_cancel(struct proxy *proxy, struct worker *worker)
{
    prefix_saver_stop(&proxy->http_workers[worker->number]->prefix_saver);
    compressor_cancel(&proxy->http_workers[worker->number]->compressor);
    fetch_worker_cancel(&proxy->http_workers[worker->number]->fetch_worker);
}

void proxy_end(struct proxy *proxy, struct worker *worker)
{
    struct http_worker *http_worker = proxy->http_workers[worker->number];

    while (http_worker->purge_worker && !blocking_worker_is_idle(http_worker->purge_worker))
        loop_turn(worker->loop);
    compressor_close(&http_worker->compressor, worker->loop);
    blocking_worker_free(http_worker->purge_worker);
    log_buffer_free(http_worker->log_buffer);
    fetch_worker_close(&http_worker->fetch_worker);
    settings_release(http_worker->settings);
}

uint64_t proxy_count(const struct proxy *proxy, enum http_counter counter)
{
    uint64_t total = 0;

    for (size_t i = 0; i < proxy->http_worker_count; i++)
        total += atomic_load_explicit(&proxy->http_workers[i]->counters.counts[counter],
                                      memory_order_relaxed);
    return total;
}

int proxy_new(const struct settings *settings, void (*note)(const char *format, ...),
              struct proxy **proxy)
{
    struct proxy *made = calloc(1, sizeof *made);

    if (!made || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        free(made);
        return fail(-ENOMEM, "cannot set up libcurl");
    }

    made->shared.settings = settings;
    latest_settings_init(&made->latest_settings, settings);
    made->shared.note = note;
    origin_table_init(&made->shared.origins);
    inflight_init(&made->shared.inflight, &made->shared.store.purge_epochs);

    int rc = access_log_open(&made->access_log, settings->access_log, settings->log_format);
    if (rc == 0 && !(made->site_metrics = site_metrics_new(settings->threads + 1)))
        rc = fail_no_memory();
    while (rc == 0 && made->http_worker_count <= settings->threads) {
        struct http_worker *http_worker = calloc(1, sizeof *http_worker);

        made->http_workers[made->http_worker_count++] = http_worker;
        rc = http_worker ? 0 : fail_no_memory();
    }
    if (rc < 0)
        proxy_free(made);
    else
        *proxy = made;
    return rc;
}

int proxy_use_cache(struct proxy *proxy, weir *cache)
{
    return store_writer_init(&proxy->shared.store, cache,
                             settings_sendfile_memory(proxy->shared.settings));
}

void proxy_free(struct proxy *proxy)
{
    if (!proxy)
        return;

    for (size_t i = 0; i < proxy->http_worker_count; i++)
        free(proxy->http_workers[i]);
    store_writer_close(&proxy->shared.store);
    access_log_close(&proxy->access_log);
    site_metrics_free(proxy->site_metrics);
    latest_settings_set(&proxy->latest_settings, NULL);
    origin_table_close(&proxy->shared.origins);
    curl_global_cleanup();
    free(proxy);
}
