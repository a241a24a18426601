#include "edge/http/proxy/http_worker.h"

#include "base/bytes.h"
#include "base/clock.h"
#include "edge/http/protocol/forwarded.h"
#include "edge/http/rules/rewrite.h"

enum { STATUS_SWITCHING_PROTOCOLS = 101 };

static void count_response(struct http_counters *counters, const struct outcome *outcome)
{
    http_count(counters, outcome->result, 1);
    http_count(counters, HTTP_COUNT_2XX + (unsigned)clamp(outcome->status / 100, 2, 5) - 2, 1);
    http_count(counters, HTTP_COUNT_SENT_BYTES, outcome->body_bytes);
}

static struct site_counters *counters_of(struct http_worker *http_worker, const struct site *site)
{
    size_t worker = http_worker->worker->number;

    if (!site)
        return site_metrics_find(http_worker->site_metrics, "*", worker);

    struct recent_site *recent = &http_worker->recent_sites[site->number % RECENT_SITES];
    if (recent->name != site->name || recent->settings_serial != site->settings->serial)
        *recent =
            (struct recent_site){site->name, site->settings->serial,
                                 site_metrics_find(http_worker->site_metrics, site->name, worker)};
    return recent->counters;
}

static void count_by_site(struct http_worker *http_worker, const struct outcome *outcome,
                          uint64_t duration_us)
{
    struct site_counters *counters = counters_of(http_worker, outcome->site);

    count_response(&counters->http, outcome);

    /* The length of a WebSocket's life is no latency. */
    if (outcome->result == HTTP_COUNT_HIT || outcome->result == HTTP_COUNT_STALE)
        histogram_add(&counters->from_cache, duration_us);
    else if (outcome->result != HTTP_COUNT_OWN && outcome->status != STATUS_SWITCHING_PROTOCOLS)
        histogram_add(&counters->from_origin, duration_us);
}

void http_worker_record(struct http_worker *http_worker, const struct address *peer,
                        const struct request *request, const struct outcome *outcome)
{
    static const char *const results[] = {[HTTP_COUNT_HIT] = "hit",
                                          [HTTP_COUNT_STALE] = "stale",
                                          [HTTP_COUNT_REVALIDATED] = "revalidated",
                                          [HTTP_COUNT_COLLAPSED] = "collapsed",
                                          [HTTP_COUNT_MISS] = "miss",
                                          [HTTP_COUNT_BYPASS] = "bypass",
                                          [HTTP_COUNT_OWN] = "own"};
    uint64_t began_ns =
        request->began_ns ? request->began_ns : loop_now_ns(http_worker->worker->loop);
    uint64_t duration_us = (monotonic_ns() - began_ns) / 1000;

    count_response(&http_worker->counters, outcome);
    count_by_site(http_worker, outcome, duration_us);
    if (!http_worker->log_buffer)
        return;

    struct address client =
        forwarded_client(&http_worker->settings->trust_from, peer, request->fields);
    struct log_record record = {.request = request,
                                .client = &client,
                                .status = outcome->status,
                                .body_bytes = outcome->body_bytes,
                                .cache_result = results[outcome->result],
                                .site = outcome->site ? outcome->site->name : NULL,
                                .duration_us = duration_us};

    if (outcome->trace) {
        record.origin = outcome->trace->origin;
        record.origin_us =
            outcome->trace->head_us ? outcome->trace->head_us : outcome->trace->total_us;
    }
    log_buffer_record(http_worker->log_buffer, &record);
}

size_t own_reply_send(const struct own_reply *reply, struct http_stream *stream,
                      const struct request *request)
{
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
    buffer_free(&own);
    buffer_free(&rewritten);
    return size;
}

void http_worker_send(struct http_worker *http_worker, struct http_stream *stream,
                      const struct request *request, const struct own_reply *reply)
{
    const struct address *peer = &stream->connection->peer;
    size_t size = own_reply_send(reply, stream, request);

    http_worker_record(http_worker, peer, request,
                       &(struct outcome){reply->site, reply->result, reply->status, size, NULL});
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

bool http_worker_add_purge(struct http_worker *http_worker, struct blocking_job *job)
{
    if (!http_worker->purge_worker && blocking_worker_new(http_worker->worker->loop, "weir-purge",
                                                          &http_worker->purge_worker) < 0)
        return false;

    blocking_worker_add(http_worker->purge_worker, job);
    return true;
}
