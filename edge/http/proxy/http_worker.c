#include "edge/http/proxy/http_worker.h"

#include "base/bytes.h"
#include "edge/http/protocol/forwarded.h"
#include "edge/http/rules/rewrite.h"

void http_worker_record(struct http_worker *http_worker, const struct address *peer,
                        const struct request *request, enum http_counter result, unsigned status,
                        uint64_t body_bytes)
{
    http_count(&http_worker->counters, result, 1);
    http_count(&http_worker->counters, HTTP_COUNT_2XX + (unsigned)clamp(status / 100, 2, 5) - 2, 1);
    http_count(&http_worker->counters, HTTP_COUNT_SENT_BYTES, body_bytes);
    if (!http_worker->log_buffer)
        return;

    const struct subnets *proxies = &http_worker->settings->trust_from;
    struct address client = forwarded_client(proxies, peer, request->fields);
    log_buffer_record(http_worker->log_buffer, &client, request, status, body_bytes);
}

void http_worker_send(struct http_worker *http_worker, struct http_stream *stream,
                      const struct request *request, const struct own_reply *reply)
{
    const struct address *peer = &stream->connection->peer;
    unsigned status = reply->status;
    bool lists_methods = status == 405 || (status == 200 && request_is(request, "OPTIONS"));
    struct buffer own = {0};
    struct buffer rewritten = {0};

    buffer_printf(&own, "Cache-Status: weir; %s\r\n%s%s", reply->cache_status,
                  lists_methods   ? "Allow: GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS\r\n"
                  : status == 503 ? "Retry-After: 1\r\n"
                                  : "",
                  reply->fields ? reply->fields : "");

    /* None of these replies may be cached, so the rules apply as they do to an error. */
    struct string_view fields[2] = {view_of_buffer(&own)};
    if (reply->site)
        rewrite_response_fields(reply->site, MAX(status, 400), fields, &rewritten);

    size_t size = http_stream_reply_text(stream, request, status,
                                         rewritten.has_failed ? view_of_buffer(&own) : fields[0],
                                         reply->text);
    http_worker_record(http_worker, peer, request, reply->result, status, size);
    buffer_free(&own);
    buffer_free(&rewritten);
}

void http_worker_reply(struct http_worker *http_worker, struct http_stream *stream,
                       const struct request *request, unsigned status, const char *cache_status,
                       const char *text)
{
    struct own_reply reply = {NULL, HTTP_COUNT_OWN, status, cache_status, text, NULL};

    http_worker_send(http_worker, stream, request, &reply);
}

void http_worker_reply_busy(struct http_worker *http_worker, struct http_stream *stream,
                            const struct request *request)
{
    http_worker_reply(http_worker, stream, request, 503, "detail=busy", TEXT_BUSY);
}
