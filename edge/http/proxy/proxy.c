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

static const struct site *find_site(const struct settings *settings, struct view authority)
{
    struct view host = authority_host(authority);
    char name[MAX_AUTHORITY_BYTES];

    if (settings->site_count == 1)
        return settings->sites[0];

    view_copy_lower(host, name);
    return settings_find_site(settings, name, host.size);
}

static void begin(struct responder *responder, struct channel *channel, const struct request *given,
                  struct refusal refusal)
{
    struct station *station = CONTAINER_OF(responder, struct station, responder);
    const struct settings *settings = station->fetcher.airspace->settings;
    const struct address *peer = &channel->link->peer;
    struct request request = *given;
    uint64_t forwards = 0;

    if (refusal.status) {
        station_reply(station, channel, given, refusal.status, "detail=refused", refusal.cause);
        return;
    }

    const struct site *site = find_site(settings, request.authority);
    bool is_trusted = settings->trust_from.count && subnets_contain(&settings->trust_from, peer);
    struct view scheme =
        is_trusted ? fields_find(request.fields, VIEW("X-Forwarded-Proto")) : (struct view){0};
    if (scheme.at)
        request.is_secure = view_is(scheme, "https");

    if (request_is(&request, "PURGE") &&
        forwarded_client_is_among(&settings->purge_from, &settings->trust_from, peer,
                                  request.fields))
        purge_start(station, channel, &request, NULL);
    else if (request_is(&request, "PURGE"))
        station_reply(station, channel, given, 403, "detail=refused", "this address may not purge");
    else if (!site->origin)
        station_reply(station, channel, given, 421, "detail=refused",
                      "this host is not served here");
    else if (request_max_forwards(&request, &forwards) && !forwards)
        station_reply(station, channel, given, 200, "detail=max-forwards", "Max-Forwards is 0");
    else if (ration_is_spent())
        station_reply_busy(station, channel, given);
    else
        exchange_start(station, channel, &request, site, is_trusted);
}

int proxy_begin(struct proxy *proxy, struct worker *worker)
{
    const struct settings *settings = proxy->airspace.settings;
    struct station *station = proxy->stations[worker->number];

    station->responder =
        (struct responder){begin, settings->header_timeout, settings->client_timeout};
    station->worker = worker;

    int rc = fetcher_open(&station->fetcher, &proxy->airspace, worker, &station->traffic);
    if (rc == 0)
        rc = scribe_new(&proxy->access_log, worker->loop, &station->scribe);
    if (rc < 0)
        fetcher_close(&station->fetcher);
    return rc;
}

void proxy_accept(struct proxy *proxy, struct worker *worker, struct link *link)
{
    h1_accept(link, &proxy->stations[worker->number]->responder);
}

void proxy_cancel(struct proxy *proxy, struct worker *worker)
{
    fetcher_cancel(&proxy->stations[worker->number]->fetcher);
}

void proxy_end(struct proxy *proxy, struct worker *worker)
{
    struct station *station = proxy->stations[worker->number];

    while (station->purge_clerk && !clerk_is_idle(station->purge_clerk))
        loop_turn(worker->loop);
    clerk_free(station->purge_clerk);
    scribe_free(station->scribe);
    fetcher_close(&station->fetcher);
}

uint64_t proxy_count(const struct proxy *proxy, enum traffic_counter counter)
{
    uint64_t total = 0;

    for (size_t i = 0; i < proxy->station_count; i++)
        total += atomic_load_explicit(&proxy->stations[i]->traffic.counts[counter],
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

    made->airspace.settings = settings;
    made->airspace.note = note;
    board_init(&made->airspace.board, &made->airspace.shelf.fences);

    int rc = access_log_open(&made->access_log, settings->access_log);
    if (rc == 0)
        rc = trust_new(settings, &made->airspace.trust);
    while (rc == 0 && made->station_count <= settings->threads) {
        struct station *station = calloc(1, sizeof *station);

        made->stations[made->station_count++] = station;
        rc = station ? 0 : fail_no_memory();
    }
    if (rc < 0)
        proxy_free(made);
    else
        *proxy = made;
    return rc;
}

int proxy_use_cache(struct proxy *proxy, weir *cache)
{
    return shelf_init(&proxy->airspace.shelf, cache, proxy->airspace.settings->hot_memory);
}

void proxy_free(struct proxy *proxy)
{
    if (!proxy)
        return;

    for (size_t i = 0; i < proxy->station_count; i++)
        free(proxy->stations[i]);
    showcase_close(&proxy->airspace.shelf.showcase);
    access_log_close(&proxy->access_log);
    trust_free(proxy->airspace.trust);
    curl_global_cleanup();
    free(proxy);
}
