#include "edge/http/proxy/http_worker.h"

#include <stdio.h>

#include "base/bytes.h"
#include "edge/http/protocol/forwarded.h"

void http_worker_record(struct http_worker *http_worker, const struct address *peer,
                        const struct request *request, enum http_counter result, unsigned status,
                        uint64_t body_bytes)
{
    http_count(&http_worker->counters, result, 1);
    http_count(&http_worker->counters, HTTP_COUNT_2XX + (unsigned)clamp(status / 100, 2, 5) - 2, 1);
    http_count(&http_worker->counters, HTTP_COUNT_SENT_BYTES, body_bytes);
    if (!http_worker->log_buffer)
        return;

    const struct subnets *proxies = &http_worker->fetch_worker.shared->settings->trust_from;
    struct address client = forwarded_client(proxies, peer, request->fields);
    log_buffer_record(http_worker->log_buffer, &client, request, status, body_bytes);
}

void http_worker_reply_as(struct http_worker *http_worker, struct http_stream *stream,
                          const struct request *request, enum http_counter result, unsigned status,
                          const char *cache_status, const char *text)
{
    const struct address *peer = &stream->connection->peer;
    bool lists_methods = status == 405 || (status == 200 && request_is(request, "OPTIONS"));
    char fields[192];

    (void)snprintf(fields, sizeof fields, "Cache-Status: weir; %s\r\n%s", cache_status,
                   lists_methods   ? "Allow: GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS\r\n"
                   : status == 503 ? "Retry-After: 1\r\n"
                                   : "");
    size_t size = http_stream_reply_text(stream, request, status, view_of(fields), text);
    http_worker_record(http_worker, peer, request, result, status, size);
}

void http_worker_reply(struct http_worker *http_worker, struct http_stream *stream,
                       const struct request *request, unsigned status, const char *cache_status,
                       const char *text)
{
    http_worker_reply_as(http_worker, stream, request, HTTP_COUNT_OWN, status, cache_status, text);
}

void http_worker_reply_busy(struct http_worker *http_worker, struct http_stream *stream,
                            const struct request *request)
{
    http_worker_reply(http_worker, stream, request, 503, "detail=busy", TEXT_BUSY);
}
