#include "edge/cluster/forward.h"

#include <stdlib.h>

#include "base/clock.h"
#include "edge/http/protocol/status.h"
#include "edge/http/proxy/transaction.h"
#include "edge/net/memory_quota.h"

struct attempt {
    struct forward *forward;
    struct peer *peer;
    struct peer_call *call; /* NULL unless it is under way */
};

struct forward {
    struct cluster_worker *worker;
    struct http_stream *stream;
    const struct site *site;
    struct peer_message message;

    struct peer *holders[HEAD_SLOTS]; /* NULL where one is not to be asked */
    size_t next;                      /* the first that has yet to be asked to lead */
    struct attempt lead;
    struct attempt hedge;
    struct timer hedge_timer;

    struct attempt *relayed; /* whose response goes to the client, or NULL */
    struct outcome outcome;
    struct origin_trace trace;
    size_t size;
    char texts[]; /* the client's request */
};

static void ask_next(struct forward *forward);

/* ---- Ending ---- */

static void give_up(struct attempt *attempt)
{
    peer_call_abandon(attempt->call);
    attempt->call = NULL;
}

static void destroy(struct forward *forward)
{
    give_up(&forward->lead);
    give_up(&forward->hedge);
    loop_clear_timer(&forward->hedge_timer);
    settings_release(forward->site->settings);
    memory_quota_return(forward->size);
    free(forward);
}

static void conclude(struct forward *forward, bool is_whole)
{
    struct http_worker *http_worker = forward->worker->http_worker;

    if (forward->stream)
        forward->stream->callbacks->finish(forward->stream, is_whole);
    if (!is_whole)
        http_count(&http_worker->counters, HTTP_COUNT_ABORTED, 1);
    http_worker_record(http_worker, &forward->message.client, &forward->message.request,
                       &forward->outcome);
    destroy(forward);
}

static void pass_to_origin(struct forward *forward)
{
    const struct peer_message *message = &forward->message;

    cluster_count(forward->worker, CLUSTER_PASSED);
    transaction_start(forward->worker->http_worker, forward->stream, &message->request,
                      forward->site,
                      &(struct requester){&message->client, message->is_trusted, SOURCE_PASSED});
    destroy(forward);
}

/* ---- A holder's response ---- */

static void fail_attempt(struct attempt *attempt)
{
    give_up(attempt);
    if (attempt == &attempt->forward->lead)
        ask_next(attempt->forward);
}

/* Returns false if the holder has declined. An origin may send the field too, so the last counts.
 */
static bool read_result(struct string_view fields, enum http_counter *result)
{
    uint64_t number = UINT64_MAX;

    for (struct field field; fields_next(&fields, &field);) {
        if (view_is(field.name, PEER_RESULT_FIELD) && !view_to_number(field.value, &number))
            number = UINT64_MAX;
    }
    if (number <= HTTP_COUNT_OWN)
        *result = (enum http_counter)number;
    return number <= HTTP_COUNT_OWN;
}

static bool send_head(struct forward *forward, unsigned status, struct string_view fields,
                      uint64_t length)
{
    struct buffer passed = {0};

    fields_copy_end_to_end(&passed, fields, (const char *const[]){PEER_RESULT_FIELD, NULL});

    bool is_whole = !passed.has_failed;
    struct response response = {
        status,
        {view_of_buffer(&passed), VIEW("")},
        status_has_body(status) ? length : UNKNOWN_LENGTH,
        status_has_body(status) && !request_is(&forward->message.request, "HEAD"),
    };
    if (is_whole)
        forward->stream->callbacks->send_head(forward->stream, &response);
    buffer_free(&passed);
    return is_whole;
}

static void on_head(void *context, unsigned status, struct string_view fields, uint64_t length)
{
    struct attempt *attempt = context;
    struct forward *forward = attempt->forward;
    bool is_hedge = attempt == &forward->hedge;
    enum http_counter result = HTTP_COUNT_MISS;

    if (!read_result(fields, &result) || (is_hedge && result != HTTP_COUNT_HIT) ||
        !send_head(forward, status, fields, length)) {
        fail_attempt(attempt);
        return;
    }

    give_up(is_hedge ? &forward->lead : &forward->hedge);
    loop_clear_timer(&forward->hedge_timer);
    forward->relayed = attempt;
    forward->outcome.result = result;
    forward->outcome.status = status;
    forward->trace.origin = attempt->peer->url;
    forward->trace.head_us = (monotonic_ns() - forward->message.request.began_ns) / 1000;

    cluster_count(forward->worker, CLUSTER_FORWARDED);
    if (attempt->peer != forward->holders[0])
        cluster_count(forward->worker, CLUSTER_FAILOVERS);
}

static void on_interim(void *context, unsigned status, struct string_view fields)
{
    struct attempt *attempt = context;
    struct forward *forward = attempt->forward;

    if (attempt != &forward->lead)
        return;

    loop_clear_timer(&forward->hedge_timer);
    if (status != STATUS_PROCESSING)
        forward->stream->callbacks->send_interim(forward->stream, status, fields);
}

static enum body_result on_body(void *context, struct string_view data)
{
    struct forward *forward = ((struct attempt *)context)->forward;
    struct http_stream *stream = forward->stream;

    if (!stream->callbacks->has_room(stream))
        return BODY_PAUSED;

    stream->callbacks->send_body(stream, NULL, data);
    forward->outcome.body_bytes += data.size;
    return BODY_TAKEN;
}

static void on_end(void *context, bool is_whole)
{
    struct attempt *attempt = context;

    attempt->call = NULL;
    if (attempt == attempt->forward->relayed)
        conclude(attempt->forward, is_whole);
    else
        fail_attempt(attempt);
}

/* ---- Asking the holders ---- */

static bool ask(struct attempt *attempt, struct peer *peer)
{
    static const struct peer_stream_callbacks callbacks = {on_interim, on_head, on_body, on_end};
    struct forward *forward = attempt->forward;

    forward->message.is_hedge = attempt == &forward->hedge;
    attempt->peer = peer;
    attempt->call =
        peer_stream(&forward->worker->client, peer, &forward->message, &callbacks, attempt);
    return attempt->call;
}

static void hedge(struct timer *timer)
{
    struct forward *forward = CONTAINER_OF(timer, struct forward, hedge_timer);

    (void)ask(&forward->hedge, forward->holders[forward->next]);
}

static bool ask_to_lead(struct forward *forward)
{
    struct cluster_worker *worker = forward->worker;
    uint64_t now_ms = loop_now_ms(worker->worker->loop);

    while (forward->next < HEAD_SLOTS) {
        struct peer *peer = forward->holders[forward->next++];
        bool has_backup =
            forward->next < HEAD_SLOTS && peer_is_prompt(forward->holders[forward->next], now_ms);

        if ((has_backup && !peer_is_prompt(peer, now_ms)) || !ask(&forward->lead, peer))
            continue;
        if (has_backup) {
            peer_call_set_patience(forward->lead.call, peer->late_ms);
            loop_set_timer(worker->worker->loop, &forward->hedge_timer,
                           peer_client_hedge_ms(&worker->client, peer));
        }
        return true;
    }
    return false;
}

static void ask_next(struct forward *forward)
{
    give_up(&forward->hedge);
    loop_clear_timer(&forward->hedge_timer);
    if (!ask_to_lead(forward))
        pass_to_origin(forward);
}

/* ---- The client's stream ---- */

static void on_room(struct http_stream *stream)
{
    struct forward *forward = stream->answer;

    if (forward->relayed)
        peer_call_resume(forward->relayed->call);
}

static void on_abandoned(struct http_stream *stream)
{
    struct forward *forward = stream->answer;

    forward->stream = NULL;
    conclude(forward, false);
}

/* ---- Starting ---- */

static bool start(struct cluster_worker *worker, struct http_stream *stream,
                  const struct client *client, struct peer *const *holders)
{
    static const struct answer_callbacks callbacks = {http_stream_ignore_upload, on_room,
                                                      on_abandoned};
    size_t size = sizeof(struct forward) + request_size(&client->request);
    struct forward *forward = malloc(size);

    if (!forward)
        return false;

    *forward = (struct forward){
        .worker = worker,
        .stream = stream,
        .site = client->site,
        .message = {PEER_FORWARD, .client = client->peer, .is_trusted = client->is_trusted},
        .holders = {holders[0], holders[1]},
        .lead.forward = forward,
        .hedge.forward = forward,
        .hedge_timer.run = hedge,
        .outcome = {client->site, HTTP_COUNT_MISS, STATUS_CLIENT_GONE, .trace = &forward->trace},
        .size = size,
    };
    request_copy(&forward->message.request, &client->request, forward->texts);
    (void)settings_hold(client->site->settings);
    memory_quota_take(size);
    if (!ask_to_lead(forward)) {
        destroy(forward);
        return false;
    }

    stream->answer = forward;
    stream->answer_callbacks = &callbacks;
    return true;
}

enum route forward_route(struct cluster_hooks *hooks, struct http_stream *stream,
                         const struct client *client)
{
    struct cluster_worker *worker = cluster_worker_of(hooks);
    unsigned bucket = name_bucket(&client->cache_key.url);
    bool serves = cluster_serves(worker, bucket);
    const struct map_view *view = cluster_view(worker);
    struct peer *holders[HEAD_SLOTS];

    for (size_t i = 0; i < HEAD_SLOTS; i++) {
        holders[i] = map_view_peer(view, view->map.placement.buckets[bucket].slots[i]);
        if (!serves && cluster_is_self(worker, holders[i]))
            holders[i] = NULL;
    }

    if (serves && (cluster_is_self(worker, holders[0]) ||
                   !peer_is_prompt(holders[0], loop_now_ms(worker->worker->loop))))
        return ROUTE_HERE;
    if (start(worker, stream, client, holders))
        return ROUTE_FORWARDED;

    cluster_count(worker, CLUSTER_PASSED);
    return ROUTE_PASS;
}
