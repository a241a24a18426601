#include "edge/http/proxy/http_worker.h"

#include <stdio.h>

#include "base/bytes.h"
#include "edge/http/protocol/forwarded.h"

void station_record(struct station *station, const struct address *peer,
                    const struct request *request, enum traffic_counter result, unsigned status,
                    uint64_t body_bytes)
{
    traffic_add(&station->traffic, result, 1);
    traffic_add(&station->traffic, TRAFFIC_2XX + (unsigned)clamp(status / 100, 2, 5) - 2, 1);
    traffic_add(&station->traffic, TRAFFIC_SENT_BYTES, body_bytes);
    if (!station->scribe)
        return;

    const struct subnets *proxies = &station->fetcher.airspace->settings->trust_from;
    struct address client = forwarded_client(proxies, peer, request->fields);
    scribe_record(station->scribe, &client, request, status, body_bytes);
}

void station_reply_as(struct station *station, struct channel *channel,
                      const struct request *request, enum traffic_counter result, unsigned status,
                      const char *cache_status, const char *text)
{
    const struct address *peer = &channel->link->peer;
    bool lists_methods = status == 405 || (status == 200 && request_is(request, "OPTIONS"));
    char fields[192];

    (void)snprintf(fields, sizeof fields, "Cache-Status: weir; %s\r\n%s", cache_status,
                   lists_methods   ? "Allow: GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS\r\n"
                   : status == 503 ? "Retry-After: 1\r\n"
                                   : "");
    size_t size = channel_reply_text(channel, request, status, view_of(fields), text);
    station_record(station, peer, request, result, status, size);
}

void station_reply(struct station *station, struct channel *channel, const struct request *request,
                   unsigned status, const char *cache_status, const char *text)
{
    station_reply_as(station, channel, request, TRAFFIC_OWN, status, cache_status, text);
}

void station_reply_busy(struct station *station, struct channel *channel,
                        const struct request *request)
{
    station_reply(station, channel, request, 503, "detail=busy", TEXT_BUSY);
}
