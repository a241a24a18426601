/* What one worker holds for HTTP, and how it accounts for a response. */
#pragma once

#include "edge/http/fetch/origin_fetch.h"
#include "edge/http/protocol/access_log.h"
#include "edge/http/protocol/stream.h"

#define TEXT_BUSY "the server is too busy"

struct station {
    struct responder responder;
    struct worker *worker;
    struct fetcher fetcher;
    struct scribe *scribe;
    struct clerk *purge_clerk; /* made for the first purge, whose sync must hold up no store */
    struct traffic traffic;
};

/* Counts a response and logs it. */
void station_record(struct station *station, const struct address *peer,
                    const struct request *request, enum traffic_counter result, unsigned status,
                    uint64_t body_bytes);

/* Sends and records a response that the server makes itself. `cache_status` follows "weir; ". */
void station_reply_as(struct station *station, struct channel *channel,
                      const struct request *request, enum traffic_counter result, unsigned status,
                      const char *cache_status, const char *text);

/* The same, for a request that never came to the cache. */
void station_reply(struct station *station, struct channel *channel, const struct request *request,
                   unsigned status, const char *cache_status, const char *text);

void station_reply_busy(struct station *station, struct channel *channel,
                        const struct request *request);
