#include "edge/http/proxy/proxy.h"

#include <curl/curl.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/http/protocol/forwarded.h"
#include "edge/http/protocol/h1.h"
#include "edge/http/proxy/purge.h"
#include "edge/http/proxy/transaction.h"
#include "edge/net/memory_quota.h"

static const struct site *find_site(const struct settings *settings, struct string_view authority)
{
    struct string_view host = authority_host(authority);
    char name[MAX_AUTHORITY_BYTES];

    if (settings->site_count == 1)
        return settings->sites[0];

    view_copy_lower(host, name);
    return settings_find_site(settings, name, host.size);
}

static void begin(struct responder *responder, struct http_stream *stream,
                  const struct request *given, struct refusal refusal)
{
    struct http_worker *http_worker = CONTAINER_OF(responder, struct http_worker, responder);
    const struct settings *settings = http_worker->fetch_worker.shared->settings;
    const struct address *peer = &stream->connection->peer;
    struct request request = *given;
    uint64_t forwards = 0;

    if (refusal.status) {
        http_worker_reply(http_worker, stream, given, refusal.status, "detail=refused",
                          refusal.cause);
        return;
    }

    const struct site *site = find_site(settings, request.authority);
    bool is_trusted = settings->trust_from.count && subnets_contain(&settings->trust_from, peer);
    struct string_view scheme = is_trusted ? fields_find(request.fields, VIEW("X-Forwarded-Proto"))
                                           : (struct string_view){0};
    if (scheme.at)
        request.is_secure = view_is(scheme, "https");

    if (request_is(&request, "PURGE") &&
        forwarded_client_is_among(&settings->purge_from, &settings->trust_from, peer,
                                  request.fields))
        purge_start(http_worker, stream, &request, NULL);
    else if (request_is(&request, "PURGE"))
        http_worker_reply(http_worker, stream, given, 403, "detail=refused",
                          "this address may not purge");
    else if (!site->origin)
        http_worker_reply(http_worker, stream, given, 421, "detail=refused",
                          "this host is not served here");
    else if (request_max_forwards(&request, &forwards) && !forwards)
        http_worker_reply(http_worker, stream, given, 200, "detail=max-forwards",
                          "Max-Forwards is 0");
    else if (memory_quota_is_spent())
        http_worker_reply_busy(http_worker, stream, given);
    else
        transaction_start(http_worker, stream, &request, site, is_trusted);
}

int proxy_begin(struct proxy *proxy, struct worker *worker)
{
    const struct settings *settings = proxy->shared.settings;
    struct http_worker *http_worker = proxy->http_workers[worker->number];

    http_worker->responder =
        (struct responder){begin, settings->header_timeout, settings->client_timeout};
    http_worker->worker = worker;

    int rc = fetch_worker_open(&http_worker->fetch_worker, &proxy->shared, worker,
                               &http_worker->counters);
    if (rc == 0)
        rc = log_buffer_new(&proxy->access_log, worker->loop, &http_worker->log_buffer);
    if (rc < 0)
        fetch_worker_close(&http_worker->fetch_worker);
    return rc;
}

void proxy_accept(struct proxy *proxy, struct worker *worker, struct connection *connection)
{
    h1_accept(connection, &proxy->http_workers[worker->number]->responder);
}

void proxy_cancel(struct proxy *proxy, struct worker *worker)
{
    fetch_worker_cancel(&proxy->http_workers[worker->number]->fetch_worker);
}

void proxy_end(struct proxy *proxy, struct worker *worker)
{
    struct http_worker *http_worker = proxy->http_workers[worker->number];

    while (http_worker->purge_worker && !blocking_worker_is_idle(http_worker->purge_worker))
        loop_turn(worker->loop);
    blocking_worker_free(http_worker->purge_worker);
    log_buffer_free(http_worker->log_buffer);
    fetch_worker_close(&http_worker->fetch_worker);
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
    made->shared.note = note;
    inflight_init(&made->shared.inflight, &made->shared.store.purge_epochs);

    int rc = access_log_open(&made->access_log, settings->access_log);
    if (rc == 0)
        rc = trust_new(settings, &made->shared.trust);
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
    return store_writer_init(&proxy->shared.store, cache, proxy->shared.settings->hot_memory);
}

void proxy_free(struct proxy *proxy)
{
    if (!proxy)
        return;

    for (size_t i = 0; i < proxy->http_worker_count; i++)
        free(proxy->http_workers[i]);
    sendfile_cache_close(&proxy->shared.store.sendfile_cache);
    access_log_close(&proxy->access_log);
    trust_free(proxy->shared.trust);
    curl_global_cleanup();
    free(proxy);
}
