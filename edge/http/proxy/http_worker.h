/* What one worker holds for HTTP, and how it accounts for a response. */
#pragma once

#include "edge/http/fetch/origin_fetch.h"
#include "edge/http/protocol/access_log.h"
#include "edge/http/protocol/stream.h"

#define TEXT_BUSY "the server is too busy"

struct http_worker {
    struct responder responder;
    struct worker *worker;
    struct fetch_worker fetch_worker;
    struct log_buffer *log_buffer;
    struct blocking_worker
        *purge_worker; /* made for the first purge, whose sync must hold up no store */
    struct http_counters counters;
};

/* Counts a response and logs it. */
void http_worker_record(struct http_worker *http_worker, const struct address *peer,
                        const struct request *request, enum http_counter result, unsigned status,
                        uint64_t body_bytes);

/* Sends and records a response that the server makes itself. `cache_status` follows "weir; ". */
void http_worker_reply_as(struct http_worker *http_worker, struct http_stream *stream,
                          const struct request *request, enum http_counter result, unsigned status,
                          const char *cache_status, const char *text);

/* The same, for a request that never came to the cache. */
void http_worker_reply(struct http_worker *http_worker, struct http_stream *stream,
                       const struct request *request, unsigned status, const char *cache_status,
                       const char *text);

void http_worker_reply_busy(struct http_worker *http_worker, struct http_stream *stream,
                            const struct request *request);
